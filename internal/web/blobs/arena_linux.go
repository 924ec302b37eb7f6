package blobs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// arena is one sparse file in memory. No offset is used twice: a socket may
// still hold a freed blob's pages, which must never be written again.
type arena struct {
	file  *os.File
	fd    int
	end   atomic.Int64
	mover mover
}

func (a *arena) open() (err error) {
	if a.fd, err = unix.MemfdCreate("slwcache", unix.MFD_CLOEXEC); err != nil {
		return fmt.Errorf("make the store's memory file: %w", err)
	}
	a.file = os.NewFile(uintptr(a.fd), "store")
	return nil
}

func (a *arena) close() { _ = a.file.Close() }

type region struct {
	*arena
	hits  atomic.Int64
	moved atomic.Bool

	mu          sync.RWMutex // keeps a region that is being read from moving
	start, size int64
}

func (r *region) place(a *arena, most int64) {
	// No two share a huge page: freeing part of one would zero it in place.
	r.arena, r.size = a, (most+hugePage)&^(hugePage-1)
	r.start = a.end.Add(r.size) - r.size
}

func (r *region) write(p []byte, at int64) error {
	_, err := r.file.WriteAt(p, r.start+at)
	return err
}

func (r *region) read(p []byte, at int64) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	_, err := r.file.ReadAt(p, r.start+at)
	return err
}

func (r *region) free() { r.punch(r.start, r.size) }

func (a *arena) punch(at, size int64) {
	_ = unix.Fallocate(a.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, at, size) // cannot fail on a memory file
}

// SendTo sends some of the n bytes from an offset to a socket, without copying
// them, and returns how many. Where it cannot, the error is errors.ErrUnsupported.
func (b *Blob) SendTo(socket syscall.RawConn, at, n int64) (int64, error) {
	if n = min(n, b.Len()-at); n <= 0 {
		return 0, io.ErrUnexpectedEOF
	}
	var sent int
	var failed error
	err := socket.Write(func(fd uintptr) bool {
		b.region.mu.RLock()
		defer b.region.mu.RUnlock()
		offset := b.region.start + at
		for failed = unix.EINTR; errors.Is(failed, unix.EINTR); {
			sent, failed = unix.Sendfile(int(fd), b.region.fd, &offset, int(n))
		}
		return !errors.Is(failed, unix.EAGAIN)
	})
	if err != nil {
		return 0, err
	}
	return int64(max(sent, 0)), failed
}
