package httpcache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Response is an origin's answer, less its body. Once shared it never changes.
type Response struct {
	Status int
	Header http.Header
	Length int64     // -1 while it is not known
	Born   time.Time // when its age was 0
	Life   time.Duration

	upstream    time.Duration // its age when it came
	intercepted bool
	vary        []string // the request headers that chose it
	varied      string   // and their values
}

// NewResponse takes the answer to a request that was sent at a time. It has no life yet.
func NewResponse(q *Request, resp *http.Response, sent time.Time) Response {
	r := Response{Status: resp.StatusCode, Header: EndToEnd(resp.Header), Length: resp.ContentLength}
	r.upstream, r.intercepted = ageOf(r.Header), q.Intercepted
	r.Born = sent.Add(-r.upstream)
	// No shared fetch asks for an encoding, so that does not vary.
	r.vary = slices.DeleteFunc(headerList(r.Header["Vary"]), func(name string) bool { return name == "Accept-Encoding" })
	// Origins often fail to say that their CORS headers depend on the request's Origin.
	if r.Header.Get("Access-Control-Allow-Origin") != "*" && !slices.Contains(r.vary, "Origin") {
		r.vary = append(r.vary, "Origin")
	}
	r.varied = r.VariantOf(q)
	return r
}

// VaryByHost makes r suit only those who know the proxy by the scheme and name that q has used.
func (r *Response) VaryByHost(q *Request) {
	r.vary = append(r.vary, "Host")
	r.varied = r.VariantOf(q)
}

// VariantOf returns the values of the request's headers that matter to r.
func (r *Response) VariantOf(q *Request) (values string) {
	for _, name := range r.vary {
		if name == "Host" { // which is not among the headers
			values += "\nHost:" + q.Host + " " + strconv.FormatBool(q.TLS != nil)
		}
		if lines := q.Header[name]; lines != nil && (name != "Cookie" || !q.CookiesIgnored) {
			values += "\n" + name + ":" + strings.Join(lines, ",")
		}
	}
	return values
}

// Suits reports whether r is the variant that q asks for.
func (r *Response) Suits(q *Request) bool { return r.VariantOf(q) == r.varied }

// SetLife lets r live as long as the origin says, but at most for limit. Guess is for an origin that does not say.
// The origin's time counts from Born, and ours from the fetch: r may have spent longer than that in a cache upstream.
func (r *Response) SetLife(now time.Time, guess, limit time.Duration) {
	life, stated := responseDirectives(r.Header, r.intercepted, now).life()
	if !stated {
		life = r.upstream + guess
	}
	r.Life = min(life, r.upstream+limit)
}

// LimitLife is SetLife for what the viewer's own cache must not keep for longer either.
func (r *Response) LimitLife(now time.Time, limit time.Duration) {
	r.SetLife(now, limit, limit)
	shorten(r.Header, now, limit)
}

// Age is in seconds, for the header of that name.
func (r *Response) Age(now time.Time) int64 { return int64(max(now.Sub(r.Born), 0) / time.Second) }

// Fresh reports whether r may answer q without a word to the origin.
func (r *Response) Fresh(q *Request, now time.Time) bool {
	age := now.Sub(r.Born)
	return age+q.Control.minFresh < r.Life && !q.Control.noCache && (!q.Control.hasMaxAge || age < q.Control.maxAge)
}

// Cost is the memory that r takes.
func (r *Response) Cost() int64 {
	const fieldOverhead = 64
	cost := len(r.varied)
	for name, values := range r.Header {
		for _, value := range values {
			cost += fieldOverhead + len(name) + len(value)
		}
	}
	return int64(cost)
}

// Validate adds to h the conditions on which r is still good, if it can prove that.
// Rewritten says that the file may change in place and keep its size, as a playlist does.
func (r *Response) Validate(h http.Header, rewritten bool) bool {
	modified, err := http.ParseTime(r.Header.Get("Last-Modified"))
	date, dateErr := http.ParseTime(r.Header.Get("Date"))
	dated := err == nil && dateErr == nil
	switch tag := r.Header.Get("Etag"); {
	case dated && !modified.Before(date) && (tag == "" || rewritten):
		// A time in seconds proves nothing of a file that changed within that
		// second. Nor does a file server's ETag, if the file keeps its size.
		return false
	case tag != "":
		h.Set("If-None-Match", tag)
	case dated:
		h.Set("If-Modified-Since", r.Header.Get("Last-Modified"))
	default:
		return false
	}
	return true
}

// ofStoredBytes are the headers that a 304 cannot change, since the body stays as it is (section 3.2).
var ofStoredBytes = []string{"Content-Length", "Content-Range", "Content-Encoding", "Content-Md5", "Content-Digest"}

// Renewed returns the origin's answer as it would have been in full, but for the body (section 4.3.4).
func (r *Response) Renewed(notModified *http.Response) *http.Response {
	header := r.Header.Clone()
	header.Del("Age")
	for name, values := range EndToEnd(notModified.Header) {
		// A script that says nothing of the type has its server say that it is a page.
		if !slices.Contains(ofStoredBytes, name) && (name != "Content-Type" || MediaType(notModified.Header) != "text/html") {
			header[name] = values
		}
	}
	return &http.Response{StatusCode: r.Status, Header: header, ContentLength: r.Length, Request: notModified.Request}
}

// SameShape reports whether another answer could have r's body. Only the bytes can prove it.
func (r *Response) SameShape(other *http.Response) bool {
	return other.StatusCode == r.Status && !EndsWithClose(other) && !r.differs(other, "Content-Range", "Content-Encoding") &&
		(r.Length < 0 || other.ContentLength < 0 || other.ContentLength == r.Length)
}

// SameVersion reports whether another answer has r's validators.
func (r *Response) SameVersion(other *http.Response) bool {
	return !r.differs(other, "Etag", "Last-Modified")
}

func (r *Response) differs(other *http.Response, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return other.Header.Get(name) != r.Header.Get(name) })
}
