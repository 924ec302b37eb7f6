package httpcache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Span is one closed range of bytes. Its zero value is none.
type Span struct{ Offset, Length int64 }

// String is as in a Range header: "first-last".
func (s Span) String() string {
	return strconv.FormatInt(s.Offset, 10) + "-" + strconv.FormatInt(s.Offset+s.Length-1, 10)
}

// ContentRange is the header of that name for a span of an object.
func (s Span) ContentRange(total int64) string {
	return "bytes " + s.String() + "/" + strconv.FormatInt(total, 10)
}

// AnsweredBy reports whether a response is exactly the span.
func (s Span) AnsweredBy(resp *http.Response) bool {
	return resp.StatusCode == http.StatusPartialContent && resp.ContentLength == s.Length &&
		strings.HasPrefix(resp.Header.Get("Content-Range"), "bytes "+s.String()+"/")
}

// Request is a client's request, with its range and directives read.
type Request struct {
	*http.Request
	Span    Span // if it asks for one closed range
	Whole   bool // whether it asks for all of the object
	Control Directives
	// CookiesIgnored says that whatever cookies it has do not change the answer.
	CookiesIgnored bool
}

// ReadRequest reads r's header.
func ReadRequest(r *http.Request) Request {
	ranges := r.Header["Range"]
	q := Request{Request: r, Control: parseDirectives(r.Header), Whole: len(ranges) == 0 || len(ranges) == 1 && ranges[0] == "bytes=0-"}
	if q.Whole || len(ranges) > 1 {
		return q
	}
	text, ok := strings.CutPrefix(ranges[0], "bytes=")
	from, to, _ := strings.Cut(text, "-")
	first, firstErr := strconv.ParseUint(from, 10, 62)
	last, lastErr := strconv.ParseUint(to, 10, 62)
	if ok && firstErr == nil && lastErr == nil && first <= last && !q.Conditional() {
		q.Span = Span{int64(first), int64(last - first + 1)}
	}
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
