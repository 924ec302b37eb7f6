package web

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"slwcache/internal/web/blobs"
)

// response is an origin's answer, as viewers share it. Once shared it never
// changes, but for its blob, which may still grow.
type response struct {
	status int
	header http.Header
	length int64       // -1 while it is not known
	small  []byte      // the body of a manifest or an init segment
	blob   *blobs.Blob // or else of a segment
	serial uint64      // of the listing that it was fetched for
	sum    uint32      // of a whole blob
	lender string      // the neighbour that it came from, if any

	born   time.Time // when its age was 0
	life   time.Duration
	vary   []string // the request headers that chose it
	varied string   // and their values
	title  *title   // if it offers a title's layers
}

func newResponse(q *request, resp *http.Response, sent time.Time) *response {
	r := &response{status: resp.StatusCode, header: endToEnd(resp.Header), length: resp.ContentLength, serial: q.serial}
	r.born = sent.Add(-seconds(r.header.Get("Age")))
	// No shared fetch asks for an encoding, so that does not vary.
	r.vary = slices.DeleteFunc(headerList(r.header["Vary"]), func(name string) bool { return name == "Accept-Encoding" })
	// Origins often fail to say that their CORS headers depend on the request's Origin.
	if r.header.Get("Access-Control-Allow-Origin") != "*" && !slices.Contains(r.vary, "Origin") {
		r.vary = append(r.vary, "Origin")
	}
	r.varied = r.variantOf(q)
	return r
}

// variantOf returns the values of the request's headers that matter to r.
func (r *response) variantOf(q *request) (values string) {
	for _, name := range r.vary {
		if lines := q.Header[name]; lines != nil {
			values += "\n" + name + ":" + strings.Join(lines, ",")
		}
	}
	return values
}

func (r *response) suits(q *request) bool { return r.variantOf(q) == r.varied }

// varyBy makes q look for its own variant, by the headers that r varies by.
func (q *request) varyBy(r *response) { q.variant = "\x00" + r.variantOf(q) }

// setLife lets r live as long as the origin says, but at most for limit. guess
// is for an origin that does not say.
func (r *response) setLife(now time.Time, guess, limit time.Duration) {
	life, stated := statedLife(r.header, now)
	if !stated {
		life = guess
	}
	r.life = min(life, limit)
}

// setLiveLife is setLife for live video. Its limit counts from the fetch: a
// segment may have spent longer than that in a cache upstream.
func (r *response) setLiveLife(sent time.Time, limit time.Duration) {
	limit += sent.Sub(r.born)
	r.setLife(sent, limit, limit)
}

// age is in seconds, for the header of that name.
func (r *response) age(now time.Time) int64 { return int64(max(now.Sub(r.born), 0) / time.Second) }

// fresh reports whether r may answer q without a word to the origin.
func (r *response) fresh(q *request, now time.Time) bool {
	age := now.Sub(r.born)
	return age+q.control.minFresh < r.life && !q.control.noCache && (!q.control.hasMaxAge || age < q.control.maxAge)
}

func (r *response) retain() *response {
	if r != nil && r.blob != nil {
		r.blob.Retain()
	}
	return r
}

func (r *response) release() {
	if r != nil && r.blob != nil {
		r.blob.Release()
	}
}

// cost is the memory that a whole response takes under a key.
func (r *response) cost(key string) int64 {
	cost := int64(entryOverhead + len(key) + len(r.varied) + cap(r.small))
	for name, values := range r.header {
		for _, value := range values {
			cost += int64(len(name) + len(value))
		}
	}
	if r.blob != nil {
		cost += r.blob.Cost()
	}
	return cost
}

// validate adds to h the conditions on which r is still good, if it can prove that.
func (r *response) validate(h http.Header) bool {
	modified, err := http.ParseTime(r.header.Get("Last-Modified"))
	date, dateErr := http.ParseTime(r.header.Get("Date"))
	dated := err == nil && dateErr == nil
	switch tag := r.header.Get("Etag"); {
	case dated && !modified.Before(date) && (tag == "" || r.blob == nil):
		// A time in seconds proves nothing of a file that changed within that
		// second. Nor does a file server's ETag, for a playlist that keeps its size.
		return false
	case tag != "":
		h.Set("If-None-Match", tag)
	case dated:
		h.Set("If-Modified-Since", r.header.Get("Last-Modified"))
	default:
		return false
	}
	return true
}

// renewed returns the origin's answer as it would have been in full, but for the body (RFC 9111, section 4.3.4).
func (r *response) renewed(notModified *http.Response) *http.Response {
	header := r.header.Clone()
	header.Del("Age")
	for name, values := range endToEnd(notModified.Header) {
		if !strings.HasPrefix(name, "Content-") {
			header[name] = values
		}
	}
	return &http.Response{StatusCode: r.status, Header: header, ContentLength: r.length, Request: notModified.Request}
}
