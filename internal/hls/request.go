package hls

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// request is a client's request, with what the cache has made of it.
type request struct {
	*http.Request
	conn    *conn
	site    *site
	key     string
	span    string // "first-last" if it asks for one closed range
	whole   bool   // whether it asks for all of the object
	control directives
	bypass  string // why its viewer is not served from the cache, or ""
	variant string // set once the object is known to vary

	listing
	counted bool // by the policy
	failed  bool // it has waited for one error already
	ask     *ask // if it is a neighbour's
}

func (p *Proxy) newRequest(c *conn, r *http.Request) *request {
	q := &request{Request: r, conn: c}
	if q.site = p.siteOf(c.dialled, r.Host, q.sentPath()); q.site != nil {
		q.prepare()
	}
	return q
}

// sentPath is the path as it will be sent.
func (q *request) sentPath() string {
	if q.conn.dialled.IsValid() && q.URL.RawPath != "" {
		return q.URL.RawPath
	}
	return q.URL.EscapedPath()
}

// base is what the URLs in a manifest are relative to.
func (q *request) base() *url.URL {
	return &url.URL{Scheme: "http", Host: q.Host, Path: q.URL.Path, RawPath: q.URL.RawPath, RawQuery: q.URL.RawQuery}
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

func (q *request) readRange() {
	ranges := q.Header["Range"]
	if q.whole = len(ranges) == 0 || len(ranges) == 1 && ranges[0] == "bytes=0-"; q.whole || len(ranges) > 1 {
		return
	}
	text, ok := strings.CutPrefix(ranges[0], "bytes=")
	from, to, _ := strings.Cut(text, "-")
	first, firstErr := strconv.ParseUint(from, 10, 62)
	last, lastErr := strconv.ParseUint(to, 10, 62)
	if ok && firstErr == nil && lastErr == nil && first <= last && !q.conditional() {
		q.span = spanOf(int64(first), int64(last-first+1))
	}
}

func spanOf(offset, length int64) string {
	return strconv.FormatInt(offset, 10) + "-" + strconv.FormatInt(offset+length-1, 10)
}

// parseSpan undoes spanOf.
func parseSpan(span string) (offset, length int64) {
	from, to, _ := strings.Cut(span, "-")
	first, _ := strconv.ParseInt(from, 10, 64)
	last, _ := strconv.ParseInt(to, 10, 64)
	return first, last - first + 1
}

func contentRange(span string, total int64) string {
	return "bytes " + span + "/" + strconv.FormatInt(total, 10)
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
