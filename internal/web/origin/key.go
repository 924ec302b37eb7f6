package origin

import (
	"bytes"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"slwcache/internal/cache"
	"slwcache/internal/urlpath"
	"slwcache/internal/web/httpcache"
)

// minTokenBytes is the shortest value that would not be in a manifest by chance.
const minTokenBytes = 8

// anyLogin stands in a key for an ignored folder. No URL can hold it.
const anyLogin = "\x01"

// pathRule is one pattern of ignore_path.
type pathRule struct {
	text     string
	readings []urlpath.Pattern // for the viewer's path, the longest first
	dropped  atomic.Bool       // it has made different videos one
}

// pathRules reads patterns that are written for the origin's paths, below a folder, or for the viewer's, below a prefix.
func pathRules(patterns []string, folder, prefix string) (rules []*pathRule, err error) {
	for _, text := range patterns {
		p, err := urlpath.Parse(text)
		if err != nil {
			return nil, err
		}
		rules = append(rules, &pathRule{text: text, readings: p.Readings(folder, prefix)})
	}
	return rules, nil
}

func (o Origin) ignoresAs(other Origin) bool {
	return slices.Equal(o.IgnoreQuery, other.IgnoreQuery) && slices.Equal(o.IgnorePath, other.IgnorePath) && slices.Equal(o.IgnoreCookies, other.IgnoreCookies)
}

func (o Origin) siteID(address string) string {
	for _, name := range slices.Sorted(slices.Values(o.IgnoreQuery)) {
		address += "&" + url.QueryEscape(name)
	}
	return address
}

// pathRule returns the first pattern that is in force for a path, or nil.
func (s *Site) pathRule(path string) (*pathRule, urlpath.Pattern) {
	for _, r := range s.paths {
		for _, p := range r.readings {
			if p.Match(path) && !r.dropped.Load() {
				return r, p
			}
		}
	}
	return nil, nil
}

// Key names what a URL stands for, whoever asks.
func (s *Site) Key(path, query string) cache.Key {
	path = s.WithoutLogin(path, anyLogin)
	if len(s.IgnoreQuery) > 0 {
		query = Without(query, s.Ignores)
	}
	if query == "" {
		return cache.Key(s.id + " " + path)
	}
	return cache.Key(s.id + " " + path + "?" + query)
}

// WithoutLogin leaves out a path's edge, and puts a mark in place of each of its ignored folders.
func (s *Site) WithoutLogin(path, mark string) string {
	path = s.WithoutEdge(path)
	if _, p := s.pathRule(path); p != nil {
		return p.Replace(path, func(string) string { return mark })
	}
	return path
}

// Login returns a path's ignored folders, or "".
func (s *Site) Login(path string) (login string) {
	path = s.WithoutEdge(path)
	if _, p := s.pathRule(path); p != nil {
		p.Replace(path, func(folder string) string {
			login += "/" + folder
			return ""
		})
	}
	return login
}

// DropPattern stops ignoring folders by the pattern that covers a path, until the site's settings change. It returns that, or "".
func (s *Site) DropPattern(path string) string {
	if r, _ := s.pathRule(s.WithoutEdge(path)); r != nil && !r.dropped.Swap(true) {
		return r.text
	}
	return ""
}

// SharesPatterns reports whether a pattern that is dropped for one site is dropped for the other.
func (s *Site) SharesPatterns(other *Site) bool {
	return len(s.paths) > 0 && slices.Equal(s.paths, other.paths)
}

// IgnoresCookie reports whether a cookie leaves the video as it is.
func (s *Site) IgnoresCookie(name string) bool {
	return slices.ContainsFunc(s.IgnoreCookies, func(ignored string) bool {
		start, wild := strings.CutSuffix(ignored, "*")
		return name == ignored || wild && strings.HasPrefix(name, start)
	})
}

func (s *Site) ignoresPair(pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return s.IgnoresCookie(strings.TrimPrefix(strings.TrimSpace(name), cookieMark))
}

// ignoresCookies reports whether that holds of all of a request's.
func (s *Site) ignoresCookies(h http.Header) bool {
	if len(s.IgnoreCookies) == 0 {
		return false
	}
	for _, line := range h["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if strings.TrimSpace(pair) != "" && !s.ignoresPair(pair) {
				return false
			}
		}
	}
	return true
}

// TakeCookies removes and returns a response's Set-Cookie, if that sets only cookies that are ignored.
func (s *Site) TakeCookies(h http.Header) []string {
	set := h["Set-Cookie"]
	if set == nil || slices.ContainsFunc(set, func(line string) bool { return !s.ignoresPair(line) }) {
		return nil
	}
	delete(h, "Set-Cookie")
	return set
}

// OwnKey is the key of what only those with the same login, cookies and host may have, such as a playlist.
func (q *Request) OwnKey() cache.Key {
	cookies := q.Header["Cookie"]
	if q.Login == "" && cookies == nil && !q.Site.pooled {
		return q.Key
	}
	return q.Key + cache.Key("\x00own "+q.Host+q.Login+" "+strings.Join(cookies, ";"))
}

// Ignores reports whether a parameter is left out of keys.
func (s *Site) Ignores(name string) bool {
	return slices.Contains(s.IgnoreQuery, name) && !IsDirective(name)
}

// EchoesToken reports whether a manifest repeats a parameter that its key
// leaves out. Shared, it would hand one viewer's token to another.
func (s *Site) EchoesToken(query string, body []byte) bool {
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		if s.Ignores(name) && (bytes.Contains(body, []byte(name+"=")) || len(value) >= minTokenBytes && bytes.Contains(body, []byte(value))) {
			return true
		}
	}
	return false
}

// WithTokens gives a URL's ignored parameters the values that they have in a query.
func (s *Site) WithTokens(address, own string) string {
	file, query, ok := strings.Cut(address, "?")
	if !ok {
		return address
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		if name, _, _ := strings.Cut(pair, "="); s.Ignores(name) {
			pairs[i] = Without(own, func(other string) bool { return other != name })
			if pairs[i] == "" {
				pairs[i] = name + "="
			}
		}
	}
	return file + "?" + strings.Join(pairs, "&")
}

// KeyOf returns the key under which a player's request for a URL will come, or "" if it will not come to us.
func (q *Request) KeyOf(address string) cache.Key {
	u, s := q.Locate(address)
	if s == nil {
		return ""
	}
	return s.Key(u.EscapedPath(), u.RawQuery)
}

// WithSpan returns the key of one range of an object, or with no span the object's own.
func WithSpan(key cache.Key, span httpcache.Span) cache.Key {
	if span.Length == 0 {
		return key
	}
	return key + "\x00" + cache.Key(span.String())
}
