package blobs

import (
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Much of what sendfile costs is finding each small page and counting its
// users. Memory that is cut from one huge page spares most of that.

const (
	hugePage  = 2 << 20
	leastHuge = hugePage / 4 // less is not worth clearing a huge page for
	// Where memory is fragmented, finding a huge page is slow or fails. Viewers wait meanwhile, so we rest.
	slowHuge = 20 * time.Millisecond
	hugeRest = 10 * time.Second
)

// hugePages lets one be made at a time, since it is briefly more than was reserved.
type hugePages struct {
	mu   sync.Mutex
	next time.Time // of the next try
}

// preallocate tries to cut size bytes from a huge page, for an offset where one
// begins. Nothing may have been written within that page: it is cleared.
func (a *arena) preallocate(at, size int64) {
	if size < leastHuge || !a.huge.mu.TryLock() {
		return
	}
	defer a.huge.mu.Unlock()
	began := time.Now()
	if began.Before(a.huge.next) {
		return
	}
	made := a.collapse(at) == nil
	if !made || size < hugePage && !a.trim(at, size) {
		a.punch(at, hugePage)
	}
	if !made || time.Since(began) > slowHuge {
		a.huge.next = time.Now().Add(hugeRest)
	}
}

// collapse puts a huge page at an offset, which needs Linux 6.1.
func (a *arena) collapse(at int64) error {
	// The kernel wants a page to begin with, and a mapping that is aligned like the file.
	if _, err := a.file.WriteAt([]byte{0}, at+hugePage-1); err != nil {
		return err
	}
	space, err := unix.Mmap(-1, 0, 2*hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	defer unix.Munmap(space) //nolint:errcheck // it has just been mapped
	aligned := space[-uintptr(unsafe.Pointer(&space[0]))%hugePage:][:hugePage]
	if _, err := unix.MmapPtr(a.fd, at, unsafe.Pointer(&aligned[0]), hugePage, unix.PROT_READ, unix.MAP_SHARED|unix.MAP_FIXED); err != nil {
		return err
	}
	return unix.Madvise(aligned, unix.MADV_COLLAPSE)
}

// trim gives back a huge page's bytes beyond size, and reports whether the kernel could split it.
func (a *arena) trim(at, size int64) bool {
	a.punch(at+size, hugePage-size)
	hole, err := unix.Seek(a.fd, at+size, unix.SEEK_HOLE)
	return err == nil && hole == at+size
}
