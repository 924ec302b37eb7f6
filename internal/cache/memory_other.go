//go:build !linux

package cache

import (
	"errors"
	"sync"
)

// memory keeps bodies on the Go heap.
type memory struct{}

func openMemory(int64) (Store, error) { return memory{}, nil }

func (memory) Allocate(int64) (Extent, error) { return new(pages), nil }
func (memory) Close()                         {}

type pages struct {
	mu   sync.RWMutex
	list []*[page]byte
}

func (e *pages) WriteAt(p []byte, at int64) (n int, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for n < len(p) {
		next := at + int64(n)
		if next/page == int64(len(e.list)) {
			e.list = append(e.list, new([page]byte))
		}
		n += copy(e.list[next/page][next%page:], p[n:])
	}
	return n, nil
}

func (e *pages) ReadAt(p []byte, at int64) (n int, err error) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	for n < len(p) {
		next := at + int64(n)
		n += copy(p[n:], e.list[next/page][next%page:])
	}
	return n, nil
}

func (*pages) Send(uintptr, int64, int64) (int64, error) { return 0, errors.ErrUnsupported }
func (*pages) Promote(int64) bool                        { return true }
func (*pages) Free()                                     {}
