package origin

import (
	"net/http"
	"net/url"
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

// Forbidding returns the origin whose allow list lacks the viewer, or nil. That may also be one whose
// folder lies within that of the request's own, which would else be an open way to the same files.
func (q *Request) Forbidding() *Site {
	own := q.Site
	switch {
	case !q.table.restricted || own == nil:
		return nil
	case own.forbids(q):
		return own
	}
	for _, s := range q.table.sites {
		if s.forbids(q) && strings.EqualFold(s.URL.Host, own.URL.Host) && plainPath(s.folder()) != plainPath(own.folder()) &&
			strings.HasPrefix(plainPath(s.folder()), plainPath(own.folder())) &&
			strings.HasPrefix(plainPath(own.folder()+strings.TrimPrefix(q.Path(), own.Prefix)), plainPath(s.folder())) {
			return s
		}
	}
	return nil
}

func (s *Site) forbids(q *Request) bool { return !s.allowed.Load().Has(q.Conn.Viewer) }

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
