package endless

import (
	"cmp"
	"io"
	"maps"
	"net/http"
	"strconv"

	"slwcache/internal/icy"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

// output is the reply to one viewer, with metadata at its own intervals if it has asked for that.
type output struct {
	w     http.ResponseWriter
	body  io.Writer
	title *title
}

// newOutput sends the header.
func newOutput(w http.ResponseWriter, q *origin.Request, header http.Header, closes bool, t *title) *output {
	o, h, status := &output{w: w, body: w, title: t}, w.Header(), http.StatusOK
	h["Content-Type"], h["Date"] = nil, nil // or net/http would add them
	maps.Copy(h, header)
	h.Del(metaInterval)
	if wantsTitles(q) && (isRadio(header) || header[metaInterval] != nil) {
		interval, _ := strconv.Atoi(header.Get(metaInterval))
		if interval <= 0 {
			interval = icy.DefaultInterval
		}
		h.Set(metaInterval, strconv.Itoa(interval))
		o.body = icy.WithMetadata(w, interval, func() string { return *cmp.Or(o.title.Load(), new("")) })
	}
	if header[metaInterval] != nil {
		h.Del("Content-Length") // which counts the origin's metadata
	}
	if length, _ := strconv.ParseInt(h.Get("Content-Length"), 10, 64); length > 0 && q.Header["Range"] != nil && !q.Conditional() {
		status = http.StatusPartialContent // players take it as leave to seek, should it be a file
		h.Set("Content-Range", httpcache.Span{Length: length}.ContentRange(length))
	}
	if closes {
		h.Set("Transfer-Encoding", "identity")
	}
	w.WriteHeader(status)
	_ = http.NewResponseController(w).Flush() // the next write fails too
	return o
}

func (o *output) Write(p []byte) (int, error) {
	if n, err := o.body.Write(p); err != nil {
		return n, err
	}
	return len(p), http.NewResponseController(o.w).Flush()
}
