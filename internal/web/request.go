package web

import (
	"net/http"
	"net/url"
	"strings"

	"slwcache/internal/web/server"
)

// request is a client's request, with what the cache has made of it. The direct
// loop uses one again, so whatever outlasts the reply must take a copy.
type request struct {
	*http.Request
	conn    *server.Conn
	site    *site
	key     string
	span    string // "first-last" if it asks for one closed range
	whole   bool   // whether it asks for all of the object
	control directives
	bypass  string // why its viewer is not served from the cache, or ""
	variant string // set once the object is known to vary

	listing
	counted bool   // by the policy
	failed  bool   // it has waited for one error already
	started *fetch // the last that was made for it
	ask     *ask   // if it is a neighbour's
}

func (p *Proxy) newRequest(c *server.Conn, r *http.Request) request {
	q := request{Request: r, conn: c}
	if q.site = p.siteOf(c.Dialled, r.Host, q.sentPath()); q.site != nil {
		q.prepare()
	}
	return q
}

// sentPath is the path as it will be sent.
func (q *request) sentPath() string {
	if q.conn.Dialled.IsValid() && q.URL.RawPath != "" {
		return q.URL.RawPath
	}
	return q.URL.EscapedPath()
}

// base is what the URLs in a manifest are relative to.
func (q *request) base() *url.URL {
	return &url.URL{Scheme: "http", Host: q.Host, Path: q.URL.Path, RawPath: q.URL.RawPath, RawQuery: q.URL.RawQuery}
}

// withoutHost makes a URL relative if it is on the request's own host.
func (q *request) withoutHost(address string) string {
	if rest, ok := strings.CutPrefix(address, "http://"+q.Host+"/"); ok && !strings.HasPrefix(rest, "/") {
		return "/" + rest
	}
	return address
}

func (q *request) prepare() {
	q.key, q.control = q.site.key(q.sentPath(), q.URL.RawQuery), parseDirectives(q.Header)
	q.readRange()
}

// refusal returns the status for a request that goes nowhere, or 0.
func (q *request) refusal() int {
	switch {
	case q.site == nil:
		return http.StatusNotFound
	case q.site.dialled.IsValid():
	case q.Method == http.MethodConnect:
		return http.StatusMethodNotAllowed
	case climbs(q.URL.Path), q.URL.Opaque != "": // which would be sent in place of the origin's path
		return http.StatusBadRequest
	case strings.Count(strings.Join(q.Header["Via"], ","), via) > 8:
		return http.StatusLoopDetected
	}
	return 0
}

// unshareable returns why neither the cache nor another's fetch may answer, or "".
func (q *request) unshareable() string {
	switch {
	case q.bypass != "":
		return q.bypass
	case q.Method != http.MethodGet && q.Method != http.MethodHead, q.ContentLength != 0, q.Header["Upgrade"] != nil:
		return otherMethod
	case q.Header["Authorization"] != nil || q.Header["Cookie"] != nil:
		return credentials
	case q.control.noStore, q.Header["If-Match"] != nil, q.Header["If-Unmodified-Since"] != nil: // RFC 9111, section 4.3.2
		return notShareable
	case len(q.key) > maxKeyBytes:
		return tooLarge
	}
	return ""
}

var conditions = []string{"If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since", "If-Range"}

func (q *request) conditional() bool {
	for _, name := range conditions {
		if q.Header[name] != nil {
			return true
		}
	}
	return false
}
