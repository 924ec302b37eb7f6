package share

import (
	"context"
	"errors"
	"io"
	"net/http"
	"syscall"

	"slwcache/internal/cache"
	"slwcache/internal/web/httpcache"
)

// bodyReader reads an object's body, and waits for bytes that its fetch has yet to
// bring. Where the cache has no more, or has taken the body back, it goes on from the origin.
type bodyReader struct {
	q       *Request
	object  *Object
	fetch   *fetch              // nil if the body is whole
	refetch *fetcher            // nil if it cannot go on from the origin
	w       http.ResponseWriter // to flush before waiting, or nil

	at     int64
	sent   uint64
	err    error // the first, other than the end
	rest   io.Reader
	beyond bool               // it has read all of a body that overflowed
	stop   context.CancelFunc // of the request that rest comes from
}

func (b *bodyReader) close() {
	if b.stop != nil {
		b.stop()
	}
	if b.beyond {
		b.fetch.countBeyond(-1)
	}
}

// Ready returns the bytes that can be read now. The last waits until the segment
// is proven whole and stored, so that whoever has it all will find it in the cache.
func (b *bodyReader) Ready() int64 {
	n := b.object.Body.Len()
	if b.fetch != nil && n == b.object.Length {
		b.fetch.mu.Lock()
		defer b.fetch.mu.Unlock()
		if b.fetch.ended != io.EOF { //nolint:errorlint // a wrapped EOF is a cut connection
			n--
		}
	}
	return n - b.at
}

// await returns once there is a byte to read.
func (b *bodyReader) await() error {
	for b.Ready() <= 0 {
		if b.fetch == nil || b.at == b.object.Length {
			return io.EOF
		}
		b.fetch.mu.Lock()
		progress, ended := b.fetch.progress, b.fetch.ended
		b.fetch.mu.Unlock()
		if b.Ready() > 0 {
			break
		}
		if ended != nil {
			return ended
		}
		if b.w != nil {
			_ = http.NewResponseController(b.w).Flush() // the next write fails too
		}
		select {
		case <-progress:
		case <-b.q.Context().Done():
			return b.q.Context().Err()
		}
	}
	return nil
}

func (b *bodyReader) Read(p []byte) (n int, err error) {
	if b.rest == nil {
		n, err = b.readHeld(p)
		if b.refetch != nil && b.err == nil && (errors.Is(err, errOverflow) || errors.Is(err, cache.ErrRevoked)) {
			b.rest, err = b.resume(err)
		}
	}
	if b.rest != nil {
		n, err = b.rest.Read(p)
	} else {
		b.sent += uint64(n)
	}
	b.at += int64(n)
	return n, b.note(err)
}

func (b *bodyReader) note(err error) error {
	if err != io.EOF && b.err == nil { //nolint:errorlint // a wrapped EOF is a cut connection
		b.err = err
	}
	return err
}

func (b *bodyReader) readHeld(p []byte) (int, error) {
	if err := b.await(); err != nil {
		return 0, err
	}
	return b.object.Body.ReadAt(p[:min(int64(len(p)), b.Ready())], b.at)
}

// resume returns the rest of the body. The first reader to reach an overflow takes
// over the fetch, and each other asks the origin for itself.
func (b *bodyReader) resume(why error) (rest io.Reader, err error) {
	if errors.Is(why, errOverflow) {
		b.beyond = true
		b.fetch.countBeyond(1)
		b.fetch.mu.Lock()
		rest, b.fetch.rest = b.fetch.rest, nil
		b.fetch.mu.Unlock()
	} else {
		b.refetch.Counters.warn("slow_viewers", "slow viewers keep evicted segments for so long that their memory is needed; each fetches the rest for itself", raiseMemory)
	}
	if rest != nil {
		return rest, nil
	}
	var span httpcache.Span
	if b.object.Status == http.StatusPartialContent {
		span = b.q.Span
	}
	ctx, stop := context.WithCancel(b.q.Context())
	b.stop = stop
	rest, sameVersion, err := b.refetch.resume(ctx, b.q, span, b.object, b.at)
	if err == nil && !sameVersion && b.object.Body.Len() == 0 { // no byte has proved it the same
		return nil, cache.ErrChanged
	}
	return rest, err
}

// SendTo is Read and a write, without a copy.
func (b *bodyReader) SendTo(socket syscall.RawConn, maxBytes int64) (n int64, err error) {
	if b.rest != nil {
		return 0, errors.ErrUnsupported
	}
	if err = b.await(); err == nil {
		n, err = b.object.Body.SendTo(socket, b.at, min(maxBytes, b.Ready()))
	}
	b.at, b.sent = b.at+n, b.sent+uint64(n)
	if errors.Is(err, errOverflow) || errors.Is(err, cache.ErrRevoked) || errors.Is(err, errors.ErrUnsupported) {
		return n, errors.ErrUnsupported
	}
	return n, b.note(err)
}

// Seek is for before the first read.
func (b *bodyReader) Seek(offset int64, whence int) (int64, error) {
	b.at = offset + [...]int64{io.SeekStart: 0, io.SeekCurrent: b.at, io.SeekEnd: b.object.Length}[whence]
	return b.at, nil
}
