package origin

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"slwcache/internal/cache"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/server"
)

const maxHops = 8 // through slwcache, before a request counts as a loop

// Request is a client's request, with its site and key.
type Request struct {
	httpcache.Request
	Conn  *server.Conn // nil for a peer's
	Site  *Site        // nil if it goes nowhere
	Key   cache.Key    // without what is ignored
	Login string       // the folders of its path that are ignored
	Edge  string       // the element of its path that names an edge, or ""

	table *Table
}

func (q *Request) read(r *http.Request) {
	q.Request = httpcache.ReadRequest(r)
	if q.Site != nil {
		q.Intercepted = q.Site.Intercepted()
		path := q.Path()
		if q.Edge, _ = q.Site.splitEdge(path); q.Edge != "" {
			q.withholdLogin()
		}
		// The login first: if a pattern is dropped in between, a shared key must not be left with no login to judge.
		q.Login = q.Site.Login(path)
		q.Key, q.CookiesIgnored = q.Site.Key(path, q.URL.RawQuery), q.Site.ignoresCookies(r.Header)
	}
}

// Path is the path as it will be sent.
func (q *Request) Path() string {
	if q.Site.Intercepted() && q.URL.RawPath != "" {
		return q.URL.RawPath
	}
	return q.URL.EscapedPath()
}

// Base is what the URLs in a manifest are relative to.
func (q *Request) Base() *url.URL {
	return &url.URL{Scheme: "http", Host: q.Host, Path: q.URL.Path, RawPath: q.URL.RawPath, RawQuery: q.URL.RawQuery}
}

// WithoutHost makes a URL relative if it is on the request's own host.
func (q *Request) WithoutHost(address string) string {
	if rest, ok := strings.CutPrefix(address, "http://"+q.Host+"/"); ok && !strings.HasPrefix(rest, "/") {
		return "/" + rest
	}
	return address
}

// Refusal returns the status for a request that goes nowhere, or 0.
func (q *Request) Refusal() int {
	switch {
	case q.Site == nil:
		return http.StatusNotFound
	case q.Site.Intercepted():
	case q.Method == http.MethodConnect:
		return http.StatusMethodNotAllowed
	case climbs(q.URL.Path), q.URL.Opaque != "": // which would be sent in place of the origin's path
		return http.StatusBadRequest
	case strings.Count(strings.Join(q.Header["Via"], ","), via) > maxHops:
		return http.StatusLoopDetected
	case q.Edge != "":
		return q.edgeRefusal()
	}
	return 0
}

// climbs reports whether a path could lead out of its origin's folder.
func climbs(path string) bool {
	return strings.Contains(path, "..") && slices.Contains(strings.FieldsFunc(path, func(r rune) bool { return r == '/' || r == '\\' || r == ';' }), "..")
}

// Locate returns the site of a URL in the answer to q, or nil if a player's request for it would not come to us.
func (q *Request) Locate(address string) (*url.URL, *Site) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, nil
	}
	here := strings.EqualFold(Hostname(u.Host), Hostname(q.Host))
	if q.Site.Intercepted() {
		if here || q.Site.pooled && q.Site.rule.pool.Match(u.Host) {
			return u, q.Site
		}
		return nil, nil // we cannot know which address the player will dial
	}
	if s := q.table.site(q.Site.Dialled, u.Host, u.EscapedPath()); s != nil && (here || s.Host != "") {
		return u, s
	}
	return nil, nil
}

// Copy returns the request with another context and query, to outlast its reply or to be changed.
func (q *Request) Copy(ctx context.Context, query string) Request {
	own, r := *q, q.Clone(ctx)
	r.URL.RawQuery = query
	own.read(r)
	return own
}

// Derive returns the viewer's plain request for something else, unless that would not come to us.
func (q *Request) Derive(ctx context.Context, address string, span httpcache.Span) (derived Request, ok bool) {
	u, s := q.Locate(address)
	if s == nil {
		return derived, false
	}
	r := q.Clone(ctx)
	r.Method, r.Proto, r.ProtoMajor, r.ProtoMinor = http.MethodGet, "HTTP/1.1", 1, 1
	if !strings.EqualFold(Hostname(u.Host), Hostname(r.Host)) {
		if s.Intercepted() {
			return derived, false // the address that was dialled may not serve that host
		}
		r.Host = u.Host
		r.Header.Del("Authorization")
		r.Header.Del("Cookie")
	}
	r.URL.Path, r.URL.RawPath, r.URL.RawQuery = u.Path, u.RawPath, u.RawQuery
	httpcache.AskPlainly(r.Header, span)
	derived = Request{Conn: q.Conn, Site: s, table: q.table}
	derived.read(r)
	derived.NameViewer()
	return derived, derived.Refusal() == 0 && derived.Forbidding() == nil
}

// Shared returns the request to the origin for a span or the whole, without what would make the answer q's own.
func (q *Request) Shared(span httpcache.Span) *http.Request {
	out := q.Clone(q.Context())
	out.Method, out.Header, out.Body, out.Close = http.MethodGet, q.SharedHeader(span), nil, false
	q.Site.Aim(out, q.Request.Request)
	return out
}
