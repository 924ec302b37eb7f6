package httpcache

import (
	"net/http"
	"slices"
)

// Request is a client's request, with its range and directives read.
type Request struct {
	*http.Request
	Span    Span // if it asks for one closed range
	Whole   bool // whether it asks for all of the object
	Control Directives
	// Range is the header as http.ServeContent should have it, or "" if the answer is all of the object.
	Range string
	// Intercepted says that its origin does not know of this cache.
	Intercepted bool
	// CookiesIgnored says that whatever cookies it has do not change the answer.
	CookiesIgnored bool
}

// ReadRequest reads r's header.
func ReadRequest(r *http.Request) Request {
	q := Request{Request: r, Control: parseDirectives(r.Header)}
	q.readRange()
	return q
}

var conditions = []string{"If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since", "If-Range"}

// ForwardingHeaders say whom a proxy before us asks for.
var ForwardingHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"}

// Conditional reports whether the request has a condition.
func (q *Request) Conditional() bool {
	return slices.ContainsFunc(conditions, func(name string) bool { return q.Header[name] != nil })
}

// PlainGet reports whether the request is a GET or HEAD with no body and no upgrade.
func (q *Request) PlainGet() bool {
	return (q.Method == http.MethodGet || q.Method == http.MethodHead) && q.ContentLength == 0 && q.Header["Upgrade"] == nil
}

// Personal reports whether the request carries credentials.
func (q *Request) Personal() bool {
	return q.Header["Authorization"] != nil || q.Header["Cookie"] != nil && !q.CookiesIgnored
}

// ForOrigin reports whether only the origin may answer (section 4.3.2).
func (q *Request) ForOrigin() bool {
	return q.Control.NoStore || q.Header["If-Match"] != nil || q.Header["If-Unmodified-Since"] != nil
}

// WaiveNoCache lets what is fresh answer the request, though it says no-cache. A cache may (section 5.2.1).
func (q *Request) WaiveNoCache() { q.Control.noCache = false }

// Unsafe reports whether the request may change its object (section 4.4).
func (q *Request) Unsafe() bool {
	return !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace}, q.Method)
}

// AskPlainly makes a header ask for a span, or with none for the whole, without conditions or encodings.
func AskPlainly(h http.Header, span Span) {
	for _, name := range append([]string{"Range", "Accept-Encoding"}, conditions...) {
		delete(h, name)
	}
	if span.Length > 0 {
		h.Set("Range", "bytes="+span.String())
	}
}

// SharedHeader is the request's header, less what would make the answer its own.
func (q *Request) SharedHeader(span Span) http.Header {
	h := EndToEnd(q.Header)
	AskPlainly(h, span)
	for _, name := range append([]string{"X-Original-Url", "X-Rewrite-Url", "X-Http-Method-Override"}, ForwardingHeaders...) {
		delete(h, name)
	}
	return h
}
