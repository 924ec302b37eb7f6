package hls

import (
	"cmp"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// directWriter is the http.ResponseWriter of the direct loop. It sends a small
// reply in one write, and a stored segment behind its header without a copy.
type directWriter struct {
	conn    *conn
	header  http.Header
	pending []byte // from the pool; nil when nothing waits to be sent
	headed  bool
	chunked bool
	closing bool
	left    int64 // of a stated length, or -1
	err     error
}

func (w *directWriter) begin(c *conn, closing bool) {
	if clear(w.header); w.header == nil {
		w.header = http.Header{}
	}
	*w = directWriter{conn: c, header: w.header, closing: closing, left: -1}
}

func (w *directWriter) Header() http.Header { return w.header }

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (w *directWriter) WriteHeader(status int) {
	if w.headed || status < http.StatusOK {
		return
	}
	w.headed = true
	h := w.header
	length, err := strconv.ParseUint(h.Get("Content-Length"), 10, 63)
	switch {
	case status == http.StatusNoContent || status == http.StatusNotModified:
		w.left = 0
	case err == nil:
		w.left = int64(length)
	case h.Get("Transfer-Encoding") == "identity":
		w.closing = true
	default:
		w.chunked = true
	}
	delete(h, "Transfer-Encoding")
	delete(h, "Trailer")

	out := append(strconv.AppendInt(append(buffers.Get()[:0], "HTTP/1.1 "...), int64(status), 10), ' ')
	out = append(append(out, http.StatusText(status)...), "\r\n"...)
	for name, values := range h {
		for _, value := range values {
			if strings.IndexByte(value, '\n') >= 0 || strings.IndexByte(value, '\r') >= 0 {
				value = oneLine.Replace(value)
			}
			out = append(append(append(append(out, name...), ": "...), value...), "\r\n"...)
		}
	}
	if _, dated := h["Date"]; !dated {
		out = append(time.Now().UTC().AppendFormat(append(out, "Date: "...), http.TimeFormat), "\r\n"...)
	}
	if w.chunked {
		out = append(out, "Transfer-Encoding: chunked\r\n"...)
	}
	if w.closing {
		out = append(out, "Connection: close\r\n"...)
	}
	w.pending = append(out, "\r\n"...) //nolint:gocritic // out is the new buffer
}

func (w *directWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	switch {
	case len(p) == 0:
	case w.chunked:
		w.queue([]byte(strconv.FormatInt(int64(len(p)), 16) + "\r\n"))
		w.queue(p)
		w.queue([]byte("\r\n"))
	case w.left >= 0 && int64(len(p)) > w.left:
		return 0, http.ErrContentLength
	default:
		w.queue(p)
		if w.left > 0 {
			w.left -= int64(len(p))
		}
	}
	if w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

func (w *directWriter) queue(p []byte) {
	if len(w.pending)+len(p) > bufferBytes {
		w.Flush()
	}
	switch {
	case w.err != nil:
	case len(p) > bufferBytes:
		_, w.err = w.conn.Write(p)
	case w.pending == nil:
		w.pending = append(buffers.Get()[:0], p...) //nolint:gocritic // a new buffer
	default:
		w.pending = append(w.pending, p...)
	}
}

func (w *directWriter) Flush() {
	w.WriteHeader(http.StatusOK)
	if len(w.pending) > 0 && w.err == nil {
		_, w.err = w.conn.Write(w.pending)
	}
	w.free()
}

func (w *directWriter) free() {
	if cap(w.pending) == bufferBytes {
		buffers.Put(w.pending[:bufferBytes])
	}
	w.pending = nil
}

func (w *directWriter) ReadFrom(r io.Reader) (int64, error) {
	w.WriteHeader(http.StatusOK)
	limited, ok := r.(*io.LimitedReader)
	if !ok || limited.N <= 0 || limited.N > w.left {
		return copyBuffered(struct{ io.Writer }{w}, r)
	}
	if body, ok := limited.R.(*bodyReader); ok && body.ready() > 0 {
		w.pending = w.pending[:copy(w.pending, w.pending[sendAhead(w.conn.socket, w.pending):])]
	}
	if w.Flush(); w.err != nil {
		return 0, w.err
	}
	n, err := w.conn.ReadFrom(r)
	w.left, w.err = w.left-n, cmp.Or(w.err, err)
	return n, err
}

// finish ends the reply, and reports whether another can follow it.
func (w *directWriter) finish() bool {
	if w.WriteHeader(http.StatusOK); w.chunked {
		w.queue([]byte("0\r\n\r\n"))
	}
	w.Flush()
	return w.err == nil && !w.closing && w.left <= 0
}
