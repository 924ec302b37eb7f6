package endless

import (
	"io"
	"maps"
	"net/http"
	"strconv"

	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

const defaultInterval = 16000

// output is the reply to one viewer, with metadata at its own intervals if it has asked for that.
type output struct {
	w        http.ResponseWriter
	title    *title
	told     *string
	interval int
	left     int
}

// newOutput sends the header.
func newOutput(w http.ResponseWriter, q *origin.Request, header http.Header, closes bool, t *title) *output {
	o, h, status := &output{w: w, title: t}, w.Header(), http.StatusOK
	h["Content-Type"], h["Date"] = nil, nil // or net/http would add them
	maps.Copy(h, header)
	h.Del(metaInterval)
	if wantsTitles(q) && (isRadio(header) || header[metaInterval] != nil) {
		if o.interval, _ = strconv.Atoi(header.Get(metaInterval)); o.interval <= 0 {
			o.interval = defaultInterval
		}
		o.left = o.interval
		h.Set(metaInterval, strconv.Itoa(o.interval))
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
	for rest := p; len(rest) > 0; {
		n := len(rest)
		if o.interval > 0 {
			if o.left == 0 {
				o.left = o.interval
				_, _ = io.WriteString(o.w, o.metadata()) // likewise
			}
			n = min(n, o.left)
			o.left -= n
		}
		if _, err := o.w.Write(rest[:n]); err != nil {
			return 0, err
		}
		rest = rest[n:]
	}
	return len(p), http.NewResponseController(o.w).Flush()
}

// metadata is empty unless the title has changed.
func (o *output) metadata() string {
	latest := o.title.Load()
	if latest == nil || latest == o.told {
		return "\x00"
	}
	o.told = latest
	return *latest
}
