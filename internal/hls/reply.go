package hls

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"syscall"

	"slwcache/pieces"
)

// reply answers q with a shared response, which f, if not nil, may still be
// filling. It returns the bytes of body sent.
func (p *Proxy) reply(w http.ResponseWriter, q *request, r *response, f *fetch) uint64 {
	if r.title != nil {
		r = p.offered(r)
	}
	h := w.Header()
	h["Content-Type"] = nil
	maps.Copy(h, r.header)
	if f == nil {
		h["Age"] = []string{strconv.Itoa(int(max(p.cfg.Now().Sub(r.born), 0).Seconds()))}
	}
	if r.length >= 0 {
		h["Content-Length"] = []string{strconv.FormatInt(r.length, 10)}
	}
	plain := r.status != http.StatusOK || q.Header["Range"] == nil && !q.conditional()
	if r.blob == nil {
		return replySmall(w, q, r, plain)
	}

	body := &bodyReader{ctx: q.Context(), blob: r.blob, length: r.length, fetch: f, w: w}
	var err error
	switch {
	case r.length < 0:
		w.WriteHeader(r.status)
		if _, err = copyBuffered(flusher{w}, body); errors.Is(err, errOverflow) {
			body.err = p.overflow(flusher{w}, q, f)
			err = body.err
		}
	case plain:
		if w.WriteHeader(r.status); q.Method != http.MethodHead {
			_, err = io.CopyN(w, body, r.length)
		}
	case strings.Contains(q.Header.Get("Range"), ","):
		// Several ranges are read on another goroutine, which may outlive the blob.
		whole := q.Clone(q.Context())
		whole.Header.Del("Range")
		serveContent(w, whole, r, body)
	default:
		serveContent(w, q.Request, r, body)
	}
	if err != nil || body.err != nil {
		q.abort(w)
	}
	return body.sent
}

func replySmall(w http.ResponseWriter, q *request, r *response, plain bool) uint64 {
	if !plain {
		body := bytes.NewReader(r.small)
		serveContent(w, q.Request, r, body)
		return uint64(min(len(r.small), max(length(w.Header()), 0)))
	}
	w.WriteHeader(r.status)
	if q.Method == http.MethodHead {
		return 0
	}
	n, _ := w.Write(r.small) // a client that has gone needs no word of it
	return uint64(n)
}

func length(h http.Header) int {
	n, _ := strconv.Atoi(h.Get("Content-Length"))
	return n
}

// serveContent handles ranges and conditions.
func serveContent(w http.ResponseWriter, q *http.Request, r *response, body io.ReadSeeker) {
	modified, _ := http.ParseTime(r.header.Get("Last-Modified")) // zero if there is none
	w.Header().Del("Content-Length")
	http.ServeContent(w, q, "", modified, body)
}

// bodyReader reads a blob, and waits for bytes that its fetch has yet to bring.
type bodyReader struct {
	ctx    context.Context
	blob   *pieces.Blob
	length int64
	fetch  *fetch
	w      http.ResponseWriter
	at     int64
	sent   uint64
	err    error // the first, other than the end
}

// ready returns the bytes that can be read now. The last waits until the
// segment is stored, so that whoever has it whole will find it in the cache.
func (b *bodyReader) ready() int64 {
	n := b.blob.Len()
	if b.fetch != nil && n == b.length {
		b.fetch.mu.Lock()
		defer b.fetch.mu.Unlock()
		if b.fetch.ended == nil {
			n--
		}
	}
	return n - b.at
}

// await returns once there is a byte to read.
func (b *bodyReader) await() error {
	for b.ready() <= 0 {
		if b.fetch == nil || b.at == b.length {
			return io.EOF
		}
		b.fetch.mu.Lock()
		progress, ended := b.fetch.progress, b.fetch.ended
		b.fetch.mu.Unlock()
		if b.ready() > 0 {
			break
		}
		if ended != nil {
			return b.note(ended)
		}
		_ = http.NewResponseController(b.w).Flush() // the next write fails too
		select {
		case <-progress:
		case <-b.ctx.Done():
			return b.note(b.ctx.Err())
		}
	}
	return nil
}

func (b *bodyReader) note(err error) error {
	if err != io.EOF && b.err == nil { //nolint:errorlint // a wrapped EOF is a cut connection
		b.err = err
	}
	return err
}

func (b *bodyReader) advance(n int64) { b.at, b.sent = b.at+n, b.sent+uint64(n) }

func (b *bodyReader) Read(p []byte) (int, error) {
	if err := b.await(); err != nil {
		return 0, err
	}
	n, err := b.blob.ReadAt(p[:min(int64(len(p)), b.ready())], b.at)
	b.advance(int64(n))
	return n, b.note(err)
}

func (b *bodyReader) sendTo(socket syscall.RawConn, most int64) (int64, error) {
	if err := b.await(); err != nil {
		return 0, err
	}
	n, err := b.blob.SendTo(socket, b.at, min(most, b.ready()))
	b.advance(n)
	return n, err
}

func (b *bodyReader) Seek(offset int64, whence int) (int64, error) {
	b.at = offset + [...]int64{io.SeekStart: 0, io.SeekCurrent: b.at, io.SeekEnd: b.length}[whence]
	return b.at, nil
}
