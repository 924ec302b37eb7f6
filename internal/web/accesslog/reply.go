package accesslog

import (
	"bufio"
	"cmp"
	"io"
	"net"
	"net/http"
	"strconv"
)

// Reply is a ResponseWriter that notes what was sent.
type Reply struct {
	http.ResponseWriter
	status int
	bytes  int64
	failed bool
}

// Unwrap is for http.ResponseController.
func (r *Reply) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// WriteHeader notes the status, unless another is to follow it.
func (r *Reply) WriteHeader(status int) {
	if status >= http.StatusOK {
		r.status = cmp.Or(r.status, status)
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *Reply) sent(n int64, err error) {
	r.status, r.bytes, r.failed = cmp.Or(r.status, http.StatusOK), r.bytes+n, r.failed || err != nil
}

func (r *Reply) Write(p []byte) (int, error) {
	n, err := r.ResponseWriter.Write(p)
	r.sent(int64(n), err)
	return n, err
}

// ReadFrom keeps a stored body's way to the socket without a copy.
func (r *Reply) ReadFrom(body io.Reader) (int64, error) {
	n, err := io.Copy(r.ResponseWriter, body)
	r.sent(n, err)
	return n, err
}

// FlushError is for http.ResponseController.
func (r *Reply) FlushError() error {
	err := http.NewResponseController(r.ResponseWriter).Flush()
	r.sent(0, err)
	return err
}

// Flush is for http.Flusher.
func (r *Reply) Flush() { _ = r.FlushError() }

// Hijack notes an upgrade, whose own bytes are not counted.
func (r *Reply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(r.ResponseWriter).Hijack()
	if err == nil {
		r.status = http.StatusSwitchingProtocols
	}
	return conn, buffered, err
}

// short reports whether the body is less than its header says.
func (r *Reply) short() bool {
	length, err := strconv.ParseInt(r.Header().Get("Content-Length"), 10, 64)
	return err == nil && r.bytes < length && r.status != http.StatusNotModified
}
