package web

import (
	"context"
	"io"
	"net/http"
	"syscall"

	"slwcache/internal/web/blobs"
)

// bodyReader reads a blob, and waits for bytes that its fetch has yet to bring.
type bodyReader struct {
	ctx    context.Context
	blob   *blobs.Blob
	length int64
	fetch  *fetch
	w      http.ResponseWriter
	at     int64
	sent   uint64
	err    error // the first, other than the end
}

// ready returns the bytes that can be read now. The last waits until the
// segment is stored, so that whoever has it whole will find it in the cache.
func (b *bodyReader) Ready() int64 {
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
	for b.Ready() <= 0 {
		if b.fetch == nil || b.at == b.length {
			return io.EOF
		}
		b.fetch.mu.Lock()
		progress, ended := b.fetch.progress, b.fetch.ended
		b.fetch.mu.Unlock()
		if b.Ready() > 0 {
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
	n, err := b.blob.ReadAt(p[:min(int64(len(p)), b.Ready())], b.at)
	b.advance(int64(n))
	return n, b.note(err)
}

func (b *bodyReader) SendTo(socket syscall.RawConn, most int64) (int64, error) {
	if err := b.await(); err != nil {
		return 0, err
	}
	n, err := b.blob.SendTo(socket, b.at, min(most, b.Ready()))
	b.advance(n)
	return n, err
}

func (b *bodyReader) Seek(offset int64, whence int) (int64, error) {
	b.at = offset + [...]int64{io.SeekStart: 0, io.SeekCurrent: b.at, io.SeekEnd: b.length}[whence]
	return b.at, nil
}
