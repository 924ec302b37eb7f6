package origin

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"slwcache/internal/front/allow"
	"slwcache/internal/web/httpcache"
)

const forwardedFor = "X-Forwarded-For"

// claimedAddresses are the other headers from which servers take a client's address.
var claimedAddresses = []string{"Forwarded", "X-Real-Ip", "X-Client-Ip", "Client-Ip", "True-Client-Ip", "Cf-Connecting-Ip"}

// restrict puts the allow lists of the origins in force for their sites, which may be in use.
func (t *Table) restrict(origins []Origin) {
	for i, o := range origins {
		s := t.sites[i]
		if s.allowed == nil { // it is new
			s.allowed = new(atomic.Pointer[allow.List])
		}
		s.allowed.Store(&o.Allow)
		t.restricted = t.restricted || len(o.Allow) > 0
	}
}

// Forbidding returns the origin whose allow list keeps the viewer from what it asks for, or nil.
func (q *Request) Forbidding() *Site {
	if !q.Restricted() {
		return nil
	}
	return q.forbidding(q.Site, q.Path())
}

// Restricted reports whether any origin's allow list lacks the viewer.
func (q *Request) Restricted() bool {
	return q.table.restricted && q.Site != nil && !q.Site.Intercepted() && q.Conn != nil && slices.ContainsFunc(q.table.sites, q.keptFrom)
}

// MayHave reports whether the allow lists let a restricted viewer have a URL in the answer to q.
func (q *Request) MayHave(address string) bool {
	u, s := q.Locate(address)
	return s == nil || q.forbidding(s, u.EscapedPath()) == nil
}

func (q *Request) keptFrom(s *Site) bool { return !s.allowed.Load().Has(q.Conn.Viewer) }

// forbidding also finds an origin whose folder lies within own's, which would else be an open way to the same files.
func (q *Request) forbidding(own *Site, path string) *Site {
	if q.keptFrom(own) {
		return own
	}
	outer, asked := plainPath(own.folder()), plainPath(own.folder()+strings.TrimPrefix(path, own.Prefix))
	edge, onEdge := own.splitEdge(path)
	if edge != "" { // which is tied to no folder
		outer, asked = "", plainPath(onEdge)
	}
	for _, s := range q.table.sites {
		if !q.keptFrom(s) || !strings.EqualFold(s.URL.Host, own.URL.Host) {
			continue
		}
		if inner := plainPath(s.folder()); len(inner) > len(outer) && inner != plainPath(own.folder()) && strings.HasPrefix(asked, inner) {
			return s
		}
	}
	return nil
}

// plainPath is an escaped path as the most forgiving server would read it, with a slash at its end.
func plainPath(escaped string) (plain string) {
	path, _ := url.PathUnescape(escaped) // net/url has escaped it
	for element := range strings.FieldsFuncSeq(strings.ToLower(path), func(r rune) bool { return r == '/' || r == '\\' }) {
		if element, _, _ = strings.Cut(element, ";"); element != "." && element != "" {
			plain += "/" + element
		}
	}
	return plain + "/"
}

// NameViewer gives the request its viewer's address in place of any that it claims, if its origin wants that.
// It is done before the look-up, so that a reply that varies by the address is not shared across addresses.
func (q *Request) NameViewer() {
	if !q.Site.ForwardedFor || q.Conn == nil || !q.Conn.Viewer.IsValid() {
		return
	}
	r := q.WithContext(q.Context()) // the server may use its own again
	r.Header = q.Header.Clone()
	for _, name := range claimedAddresses {
		delete(r.Header, name)
	}
	r.Header.Set(forwardedFor, q.Conn.Viewer.Unmap().WithZone("").String())
	q.Request.Request = r
}

// SharedHeader is the header of a shared fetch. It names the viewer that brought the fetch about, if the origin wants that.
func (q *Request) SharedHeader(span httpcache.Span) http.Header {
	h := q.Request.SharedHeader(span)
	if viewer := q.Header[forwardedFor]; viewer != nil && q.Site.ForwardedFor {
		h[forwardedFor] = viewer
	}
	return h
}
