package manifest

import (
	"fmt"
	"net/url"
	"strings"
)

// resolve returns the URL that a player would ask for.
func (b *budget) resolve(base *url.URL, ref string) (*url.URL, string, error) {
	if len(ref) > maxURL {
		return nil, "", errLongURL
	}
	ref, _, _ = strings.Cut(ref, "#")
	u, err := base.Parse(ref)
	if err != nil {
		return nil, "", errBadURL // without its text, which may hold a login
	}
	u.Fragment, u.RawFragment = "", ""
	u.RawQuery = escapeQuery(u.RawQuery)
	text := u.String()
	return u, text, b.addURL(text)
}

// escapeQuery escapes what cannot stand in a request line; net/url does not.
func escapeQuery(query string) string {
	var out strings.Builder
	out.Grow(len(query))
	for _, c := range []byte(query) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

// resolver makes a playlist's URIs absolute. Most are a plain name in the folder
// of the one before, and so need no parsing.
type resolver struct {
	base           *url.URL
	query          url.Values // base's, once a variable needs it
	folder, prefix string     // the last folder, as written and absolute
}

// quickly gives what resolve would, for a URI that ends in a plain name.
func (r *resolver) quickly(uri string) (absolute string, ok bool) {
	path, query, _ := strings.Cut(uri, "?")
	at := strings.LastIndexByte(path, '/') + 1
	folder, name := path[:at], path[at:]
	if name == "" || name[0] == '.' || len(uri) > maxURL || !plainName.holds(name) || !plainQuery.holds(query) {
		return "", false
	}
	if folder != r.folder || r.prefix == "" {
		if strings.HasSuffix(folder, "//") || strings.Contains(folder, "#") { // the name is a host or a fragment
			return "", false
		}
		_, sample, err := new(budget).resolve(r.base, folder+"x")
		if err != nil {
			return "", false
		}
		r.folder, r.prefix = folder, strings.TrimSuffix(sample, "x")
	}
	return r.prefix + uri[at:], true
}

// takesQuery reports whether a URI stands for its base, query and all.
func takesQuery(uri string) bool {
	uri, _, _ = strings.Cut(uri, "#")
	return strings.Trim(uri, "/") == ""
}

// byteSet is a set of bytes.
type byteSet [256]bool

// The bytes that resolving leaves as they are.
var (
	plainName  = alphanumericAnd("-._~$&+,;=@")
	plainQuery = alphanumericAnd("-._~$&+,;=@/:?%*!'()[]|")
)

func alphanumericAnd(others string) (set byteSet) {
	for _, c := range "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" + others {
		set[c] = true
	}
	return set
}

func (s *byteSet) holds(text string) bool {
	for i := range len(text) {
		if !s[text[i]] {
			return false
		}
	}
	return true
}
