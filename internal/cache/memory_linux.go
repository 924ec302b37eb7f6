package cache

import (
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/units"
)

// memory keeps bodies outside the Go heap, in sparse files in memory. No offset is
// used twice: a socket may still hold a freed body's pages, which must never be
// written again. So a file only grows, and another begins at the limit on its size.
type memory struct {
	maxFileBytes  int64
	nextPromotion time.Time // after a failure

	mu   sync.Mutex
	file *memoryFile
	end  int64
}

type memoryFile struct {
	*os.File
	fd    int
	users atomic.Int64 // its extents, plus one while it is the newest
}

func openMemory(limit int64) (Store, error) {
	var fileSize unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &fileSize); err != nil {
		return nil, fmt.Errorf("read the limit on file size: %w", err)
	}
	m := &memory{maxFileBytes: int64(min(fileSize.Cur, math.MaxInt64/2))}
	if m.maxFileBytes < limit {
		return nil, fmt.Errorf("the cache lies in a file in memory, but the limit on file size is %s and the cache has %s: raise it (ulimit -f, or LimitFSIZE= in the unit), or lower --memory",
			units.Bytes(m.maxFileBytes), units.Bytes(limit))
	}
	return m, m.beginFile()
}

func (m *memory) beginFile() error {
	fd, err := unix.MemfdCreate("slwcache", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("make the cache's file in memory: %w", err)
	}
	if m.file != nil {
		m.file.leave()
	}
	m.file, m.end = &memoryFile{File: os.NewFile(uintptr(fd), "cache"), fd: fd}, 0
	m.file.users.Store(1)
	return nil
}

func (f *memoryFile) leave() {
	if f.users.Add(-1) == 0 {
		_ = f.Close() // nothing waits to be written
	}
}

func (m *memory) Close() { m.file.leave() }

func (m *memory) Allocate(maxBytes int64) (Extent, error) {
	at, err := m.place(maxBytes)
	return &memoryExtent{memory: m, region: at}, err
}

func (m *memory) place(maxBytes int64) (region, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.end+maxBytes > m.maxFileBytes {
		if err := m.beginFile(); err != nil {
			return region{}, err
		}
	}
	// No two share a huge page: freeing part of one would zero it in place.
	r := region{file: m.file, start: m.end, size: (maxBytes + hugePage) &^ (hugePage - 1)}
	m.end += r.size
	m.file.users.Add(1)
	return r, nil
}

// region is a part of a file.
type region struct {
	file        *memoryFile
	start, size int64
}

func (r region) free() {
	r.file.punch(r.start, r.size)
	r.file.leave()
}

func (f *memoryFile) punch(at, size int64) {
	_ = unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, at, size) // cannot fail on a file in memory
}

type memoryExtent struct {
	memory *memory

	mu sync.RWMutex // keeps a region that is being read from moving
	region
}

func (e *memoryExtent) WriteAt(p []byte, at int64) (int, error) { return e.file.WriteAt(p, e.start+at) }

func (e *memoryExtent) ReadAt(p []byte, at int64) (int, error) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.file.ReadAt(p, e.start+at)
}

func (e *memoryExtent) Send(socket uintptr, at, n int64) (int64, error) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	for offset := e.start + at; ; {
		if sent, err := unix.Sendfile(int(socket), e.file.fd, &offset, int(n)); !errors.Is(err, unix.EINTR) {
			return int64(max(sent, 0)), err
		}
	}
}

func (e *memoryExtent) Free() { e.free() }
