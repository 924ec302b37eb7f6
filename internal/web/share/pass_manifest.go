package share

import (
	"bufio"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
)

// maxSideBytes is the longest steering manifest or list of interstitials.
const maxSideBytes = 64 << 10

// vagueTypes are what scripts that write manifests often call them.
var vagueTypes = []string{"", "text/plain", "text/html", "application/octet-stream", "binary/octet-stream", "text/xml", "application/xml"}

// answered ends a pass whose manifest is sent in our own words.
type answered struct{ *text }

func (answered) Error() string { return "the manifest has been read" }

// askForManifest prepares a passing request. A manifest that may be rewritten is needed whole, whatever the viewer wants of it.
func askForManifest(q *Request, out *http.Request) {
	out.Header.Del("Accept-Encoding")
	own := q.PlainGet() && !q.Site.Intercepted()
	if own {
		out.Method = http.MethodGet
		out.Header.Del("Range")
		out.Header.Del("If-Range")
	}
	if own || q.Whole && acceptsGzip(q.Header) {
		out.Header.Set("Accept-Encoding", "gzip")
	}
}

// passManifest reads an answer that is a manifest. It returns answered if that is to be sent in place of resp.
func (c *Cache) passManifest(q *Request, resp *http.Response, sent time.Time) error {
	if q.Site.Intercepted() {
		if q.Method != http.MethodGet || !q.Whole {
			return nil
		}
		_, _, err := c.fetcher.learn(q, resp, sent, nil)
		return err
	}
	coding := resp.Header.Get("Content-Encoding")
	if q.Kind != catalog.Playlist && (q.Method == http.MethodHead || resp.StatusCode == http.StatusPartialContent && !q.Whole || coding != "" && coding != "gzip") {
		// Only the answer has told what it is.
		out := resp.Request.Clone(q.Context())
		askForManifest(q, out)
		whole, err := c.cfg.Client.Do(q.Context(), &q.Request, out) //nolint:bodyclose // it becomes resp's
		if err != nil {
			return err
		}
		_ = resp.Body.Close()
		*resp = *whole
	}
	unpack(resp)
	t, _, err := c.fetcher.learn(q, resp, sent, nil)
	if t == nil {
		if q.Method == http.MethodHead {
			resp.Body = readCloser{http.NoBody, resp.Body}
		}
		return err
	}
	return answered{t.headed(wholeHeader(resp))}
}

func wholeHeader(resp *http.Response) http.Header {
	h := httpcache.EndToEnd(resp.Header)
	h.Del("Content-Range")
	return h
}

// looksLikeManifest reports whether an origin's answer of no clear type begins as one.
func looksLikeManifest(q *Request, resp *http.Response) bool {
	name := httpcache.MediaType(resp.Header)
	if q.Kind != catalog.Unknown || q.Site.Intercepted() || !q.Whole || resp.StatusCode/100 != 2 ||
		!slices.Contains(vagueTypes, name) && name != "video/mp2t" ||
		resp.ContentLength < 0 && !strings.HasPrefix(name, "text/") { // a stream may be in no hurry, and its header must not wait
		return false
	}
	body := bufio.NewReaderSize(resp.Body, sniffBytes)
	resp.Body = readCloser{body, resp.Body}
	_, _ = body.Peek(1) // an error comes again
	start, _ := body.Peek(body.Buffered())
	return manifest.Begins(Unpacked(resp.Header, start))
}

// passSide maps the URLs in the JSON that manifests refer to, and leaves all other JSON as it is.
func (c *Cache) passSide(q *Request, resp *http.Response) error {
	body, err := c.fetcher.buffer(resp, maxSideBytes)
	if t := c.fetcher.rewrite(q, Unpacked(resp.Header, body), nil); t.Changed() {
		h := wholeHeader(resp)
		h.Del("Content-Encoding")
		return answered{t.headed(h)}
	}
	return err
}

func maybeSide(q *Request, resp *http.Response) bool {
	return q.Method == http.MethodGet && !q.Site.Intercepted() && resp.StatusCode == http.StatusOK && resp.ContentLength > 0 &&
		httpcache.MediaType(resp.Header) == "application/json"
}

// endPass answers with the manifest that a pass has read, or for an origin that did not answer.
func (c *Cache) endPass(w http.ResponseWriter, q *Request, err error) {
	if own, ok := errors.AsType[answered](err); ok {
		clear(w.Header())
		own.send(w, q, -1)
	} else {
		c.fail(w, q, err)
	}
}
