package server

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
	conn    *Conn
	socket  *socket
	header  http.Header
	pending []byte // from the pool; nil when nothing waits to be sent
	headed  bool
	chunked bool
	closing bool
	left    int64 // of a stated length, or -1
	err     error
}

func (w *directWriter) begin(closing bool) {
	clear(w.header)
	*w = directWriter{conn: w.conn, socket: w.socket, header: w.header, closing: closing, left: -1}
}

func (w *directWriter) Header() http.Header { return w.header }

func (w *directWriter) WriteHeader(status int) {
	if w.headed || status < http.StatusOK {
		return
	}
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
	out := statusLine(status)
	for name, values := range h {
		out = appendField(out, name, values)
	}
	w.endHeader(out, h)
}

// writeStored is WriteHeader without a copy of the header. It reports whether the reply is one that it can begin.
func (w *directWriter) writeStored(status int, h http.Header, age, length int64) bool {
	if w.headed || len(w.header) > 0 || length < 0 || status < http.StatusOK || status == http.StatusNoContent || status == http.StatusNotModified {
		return false
	}
	out := statusLine(status)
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

func statusLine(status int) []byte {
	out := append(strconv.AppendInt(append(Buffers.Get()[:0], "HTTP/1.1 "...), int64(status), 10), ' ')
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
func (w *directWriter) endHeader(out []byte, h http.Header) {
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
	if len(w.pending)+len(p) > BufferBytes {
		w.Flush()
	}
	switch {
	case w.err != nil:
	case len(p) > BufferBytes:
		_, w.err = w.conn.Write(p)
	case w.pending == nil:
		w.pending = append(Buffers.Get()[:0], p...) //nolint:gocritic // a new buffer
	default:
		w.pending = append(w.pending, p...)
	}
}

func (w *directWriter) Flush() { w.send(false) }

// send empties the queue. With more, a body follows at once.
func (w *directWriter) send(more bool) {
	w.WriteHeader(http.StatusOK)
	if len(w.pending) > 0 && w.err == nil {
		if rest := w.pending[w.socket.trySend(w.pending, more):]; len(rest) > 0 {
			_, w.err = w.conn.Write(rest)
		}
	}
	w.free()
}

func (w *directWriter) free() {
	if cap(w.pending) == BufferBytes {
		Buffers.Put(w.pending[:BufferBytes])
	}
	w.pending = nil
}

func (w *directWriter) ReadFrom(r io.Reader) (int64, error) {
	w.WriteHeader(http.StatusOK)
	limited, ok := r.(*io.LimitedReader)
	if !ok || limited.N <= 0 || limited.N > w.left {
		return Copy(struct{ io.Writer }{w}, r)
	}
	body, ok := limited.R.(Body)
	if w.send(ok && body.Ready() > 0); w.err != nil {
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
