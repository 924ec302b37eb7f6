// Package redact hides logins and tokens in what slwcache shows or writes. It hides
// what a setting names and what it can recognise, and leaves ordinary names readable.
// Nothing of a secret is left, not even a hash, so different texts may come out the same.
package redact

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Mark stands for what is hidden. It is also the wildcard of ignore_path.
const Mark = "*"

// edgeMark begins the element by which the proxy names an edge. The edge's own path follows it.
const edgeMark = "~edge~"

// Rules are what the settings tell about paths. The zero value hides only what can be recognised.
type Rules struct {
	Patterns []string // of ignore_path, such as /live/*/*/
	Prefixes []string // of the origins: what follows one is also read as a path by itself
}

// URL is Rules.URL with no settings.
func URL(address string) string { return Rules{}.URL(address) }

// Text is Rules.Text with no settings.
func Text(text string) string { return Rules{}.Text(text) }

// Error is Text of an error's text, and "" for nil.
func Error(err error) string {
	if err == nil {
		return ""
	}
	return Text(err.Error())
}

var (
	scheme   = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]*:)?//`)
	hostPort = regexp.MustCompile(`^(\[[^\]]*\]|[^:]*)(:\d*)?$`)
)

// URL hides the secrets of a whole URL, or of a path with or without a host
// before it: the user, the path's logins and tokens, and every value of the query.
// It takes text that does not parse, too.
func (r Rules) URL(address string) string {
	start := scheme.FindString(address)
	host, rest := cutBefore(address[len(start):], "/?#")
	if at := strings.LastIndexByte(rest, '@'); at >= 0 && !hostPort.MatchString(host[strings.LastIndexByte(host, '@')+1:]) {
		host, rest = cutBefore(rest[at:], "/?#") // the password holds a slash
	}
	if at := strings.LastIndexByte(host, '@'); at >= 0 {
		host = Mark + host[at:]
	} else if start == "" {
		host = element(host) // it may as well be the start of a relative path
	}
	path, rest := cutBefore(rest, "?#")
	query, fragment := cutBefore(rest, "#")
	if query != "" {
		query = "?" + Query(query[1:])
	}
	if fragment != "" {
		fragment = "#" + Mark
	}
	if start == "//" { // as likely a path with a slash too many
		return "/" + r.Path("/"+host+path) + query + fragment
	}
	return start + host + r.Path(path) + query + fragment
}

func cutBefore(text, stops string) (before, rest string) {
	if i := strings.IndexAny(text, stops); i >= 0 {
		return text[:i], text[i:]
	}
	return text, ""
}

// Query keeps only the names of a query's parameters.
func Query(query string) string {
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		switch name, value, _ := strings.Cut(pair, "="); {
		case pair == "":
		case strings.Trim(value, "=") == "": // a token by itself, perhaps with padding
			pairs[i] = Mark
		default:
			pairs[i] = Name(name) + "=" + Mark
		}
	}
	return strings.Join(pairs, "&")
}

// Name hides the name of a parameter or a cookie if that is itself a token.
func Name(name string) string { return element(name) }

// Path hides the logins and tokens in a path, which may be escaped or not. It keeps the number of elements.
func (r Rules) Path(path string) string {
	elements := strings.Split(path, "/")
	var shown []*string // without the empty ones, which servers skip
	var plain []string
	for i, e := range elements {
		if e != "" {
			e, _, _ = strings.Cut(e, ";")
			shown, plain = append(shown, &elements[i]), append(plain, unescape(e))
		}
	}
	for _, start := range r.starts(plain) {
		for _, i := range slices.Concat(r.named(plain[start:]), logins(plain[start:])) {
			*shown[start+i] = Mark
		}
	}
	for _, e := range shown {
		*e = element(*e)
	}
	return strings.Join(elements, "/")
}

// starts returns where in a path an origin's own part may begin.
func (r Rules) starts(path []string) []int {
	starts := []int{0}
	if i := slices.IndexFunc(path, func(e string) bool { return strings.HasPrefix(e, edgeMark) }); i >= 0 {
		starts = append(starts, i+1)
	}
	for _, prefix := range r.Prefixes {
		if p := split(prefix); len(p) > 0 && len(p) < len(path) && slices.Equal(p, path[:len(p)]) {
			starts = append(starts, len(p))
		}
	}
	return starts
}

// named returns the elements that a pattern's wildcards stand for.
func (r Rules) named(path []string) (hidden []int) {
	for _, pattern := range r.Patterns {
		var wild []int
		for i, want := range split(pattern) {
			if i == len(path) {
				break // a path that is cut short may still hold the login
			}
			if start, ok := strings.CutSuffix(want, Mark); ok && strings.HasPrefix(path[i], start) {
				wild = append(wild, i)
			} else if want != path[i] && want != "?" {
				wild = nil
				break
			}
		}
		hidden = append(hidden, wild...)
	}
	return hidden
}

func split(path string) []string {
	return strings.FieldsFunc(unescape(path), func(r rune) bool { return r == '/' })
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

var (
	addressInText = regexp.MustCompile(`(?:[A-Za-z][A-Za-z0-9+.-]*:/|[\w.:-]*)/[^\s"]*[^\s"':,.)]`)
	urlInText     = regexp.MustCompile(`(?:[A-Za-z][A-Za-z0-9+.-]*://|[\w.-]+:[^\s"/@]+@)[^\s"]*[^\s"':,.)]`)
	headerInText  = regexp.MustCompile(`(?i)\b((?:cookie|authorization)\s*:\s*)[^\r\n]+`)
)

// URLs hides the secrets of a text's whole URLs only, for a text that may name files too.
func URLs(text string) string { return urlInText.ReplaceAllStringFunc(text, URL) }

// Text hides the secrets of every URL and path in a text, such as an error's,
// and what follows the name of a Cookie or an Authorization header.
func (r Rules) Text(text string) string {
	return URLs(addressInText.ReplaceAllStringFunc(headerInText.ReplaceAllString(text, "${1}"+Mark), r.URL))
}
