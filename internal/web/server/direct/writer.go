package direct

import (
	"cmp"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/web/server/halfclose"
)

// writer is the http.ResponseWriter of the loop. It sends a small
// reply in one write, and a stored segment behind its header without a copy.
type writer struct {
	cfg     *Config
	conn    Conn
	socket  *socket
	probe   *halfclose.Probe
	header  http.Header
	pending []byte // from the pool; nil when nothing waits to be sent
	headed  bool
	chunked bool
	closing bool
	left    int64 // of a stated length, or -1
	err     error
}

func (w *writer) begin(closing bool) {
	clear(w.header)
	*w = writer{cfg: w.cfg, conn: w.conn, socket: w.socket, probe: w.probe, header: w.header, closing: closing, left: -1}
}

func (w *writer) Header() http.Header { return w.header }

func (w *writer) WriteHeader(status int) {
	if w.headed {
		return
	}
	h := w.header
	if status < http.StatusOK {
		w.interim(status)
		return
	}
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
	out := w.statusLine(status)
	for name, values := range h {
		out = appendField(out, name, values)
	}
	w.endHeader(out, h)
}

// interim sends a 1xx at once. The reply is still to come.
func (w *writer) interim(status int) {
	out := w.statusLine(status)
	for name, values := range w.header {
		out = appendField(out, name, values)
	}
	w.pending = append(out, "\r\n"...) //nolint:gocritic // free gives it back
	_, w.err = w.conn.Write(w.pending)
	w.free()
}

// WriteHeader begins a reply of a known length without a copy of its header, and reports
// whether it could. It cannot for a writer that is not the loop's. A negative age leaves the header's.
func WriteHeader(to http.ResponseWriter, status int, h http.Header, age, length int64) bool {
	w, ok := to.(*writer)
	if !ok || w.headed || len(w.header) > 0 || length < 0 || status < http.StatusOK || status == http.StatusNoContent || status == http.StatusNotModified {
		return false
	}
	out := w.statusLine(status)
	for name, values := range h {
		if (name != "Age" || age < 0) && name != "Content-Length" {
			out = appendField(out, name, values)
		}
	}
	if age >= 0 {
		out = append(strconv.AppendInt(append(out, "Age: "...), age, 10), "\r\n"...)
	}
	out = strconv.AppendInt(append(out, "Content-Length: "...), length, 10)
	w.left = length
	w.endHeader(append(out, "\r\n"...), h)
	return true
}

func (w *writer) statusLine(status int) []byte {
	out := append(strconv.AppendInt(append(w.cfg.Buffers.Get()[:0], "HTTP/1.1 "[w.probe.Begin():]...), int64(status), 10), ' ')
	return append(append(out, http.StatusText(status)...), "\r\n"...)
}

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func appendField(out []byte, name string, values []string) []byte {
	for _, value := range values {
		if strings.IndexByte(value, '\n') >= 0 || strings.IndexByte(value, '\r') >= 0 {
			value = oneLine.Replace(value)
		}
		out = append(append(append(append(out, name...), ": "...), value...), "\r\n"...)
	}
	return out
}

// endHeader queues out, which has the fields of h, with those that the connection adds.
func (w *writer) endHeader(out []byte, h http.Header) {
	if _, dated := h["Date"]; !dated {
		out = append(time.Now().UTC().AppendFormat(append(out, "Date: "...), http.TimeFormat), "\r\n"...)
	}
	if w.chunked {
		out = append(out, "Transfer-Encoding: chunked\r\n"...)
	}
	if w.closing {
		out = append(out, "Connection: close\r\n"...)
	}
	out = append(out, "\r\n"...)
	w.headed, w.pending = true, out
}

func (w *writer) Write(p []byte) (int, error) {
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

func (w *writer) queue(p []byte) {
	if len(w.pending)+len(p) > w.cfg.BufferBytes {
		w.Flush()
	}
	switch {
	case w.err != nil:
	case len(p) > w.cfg.BufferBytes:
		_, w.err = w.conn.Write(p)
	case w.pending == nil:
		w.pending = append(w.cfg.Buffers.Get()[:0], p...) //nolint:gocritic // a new buffer
	default:
		w.pending = append(w.pending, p...)
	}
}

func (w *writer) Flush() { w.send(false) }

// send empties the queue. With more, a body follows at once.
func (w *writer) send(more bool) {
	w.WriteHeader(http.StatusOK)
	if len(w.pending) > 0 && w.err == nil {
		if rest := w.pending[w.socket.trySend(w.pending, more):]; len(rest) > 0 {
			_, w.err = w.conn.Write(rest)
		}
	}
	w.free()
}

func (w *writer) free() {
	if cap(w.pending) == w.cfg.BufferBytes {
		w.cfg.Buffers.Put(w.pending[:w.cfg.BufferBytes])
	}
	w.pending = nil
}

func (w *writer) ReadFrom(r io.Reader) (int64, error) {
	w.WriteHeader(http.StatusOK)
	limited, ok := r.(*io.LimitedReader)
	if !ok || limited.N <= 0 || limited.N > w.left {
		buffer := w.cfg.Buffers.Get()
		defer w.cfg.Buffers.Put(buffer)
		return io.CopyBuffer(struct{ io.Writer }{w}, r, buffer)
	}
	body, ok := limited.R.(interface{ Ready() int64 })
	w.send(ok && body.Ready() > 0)
	if w.err != nil {
		return 0, w.err
	}
	n, err := w.conn.ReadFrom(r)
	w.left, w.err = w.left-n, cmp.Or(w.err, err)
	return n, err
}

// finish ends the reply, and reports whether another can follow it.
func (w *writer) finish() bool {
	w.WriteHeader(http.StatusOK)
	if w.chunked {
		w.queue([]byte("0\r\n\r\n"))
	}
	w.Flush()
	return w.err == nil && !w.closing && w.left <= 0
}
