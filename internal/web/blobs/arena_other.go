//go:build !linux

package blobs

import (
	"errors"
	"sync"
	"syscall"
)

type arena struct{}

func (*arena) open() error { return nil }
func (*arena) close()      {}

// region is pages on the heap.
type region struct {
	mu    sync.RWMutex
	pages []*[page]byte
}

func (*region) place(*arena, int64) {}
func (*region) free()               {}

func (r *region) write(p []byte, at int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(p) > 0 {
		if at/page == int64(len(r.pages)) {
			r.pages = append(r.pages, new([page]byte))
		}
		n := copy(r.pages[at/page][at%page:], p)
		p, at = p[n:], at+int64(n)
	}
	return nil
}

func (r *region) read(p []byte, at int64) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for len(p) > 0 {
		n := copy(p, r.pages[at/page][at%page:])
		p, at = p[n:], at+int64(n)
	}
	return nil
}

// NoteHit does nothing on this system.
func (*Blob) NoteHit() {}

// SendTo needs Linux.
func (*Blob) SendTo(syscall.RawConn, int64, int64) (int64, error) { return 0, errors.ErrUnsupported }
