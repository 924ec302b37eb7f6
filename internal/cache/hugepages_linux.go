package cache

import (
	"io"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Much of what sendfile costs is finding each small page and counting its users.
// Memory that is cut from a huge page spares that, but can take milliseconds to
// get. So a body moves there only once it has proved popular, while nobody waits.
const (
	hugePage = 2 << 20
	// A smaller body is not worth a huge page. A larger one's copy, which no budget counts, would be too much.
	minPromoted, maxPromoted = hugePage / 4, 4 * hugePage
	// promoteRetry follows a failure: the kernel is too old, or its memory is fragmented.
	promoteRetry = 10 * time.Second
)

func (e *memoryExtent) Promote(length int64) (settled bool) {
	switch {
	case length < minPromoted || length > maxPromoted:
	case time.Now().Before(e.memory.nextPromotion):
		return false
	case !e.move(length):
		e.memory.nextPromotion = time.Now().Add(promoteRetry)
		return false
	}
	return true
}

// move copies an extent to huge pages, and reports whether it could. The old pages
// are freed like any others, so a socket that holds some still sends the same bytes.
func (e *memoryExtent) move(length int64) bool {
	to, err := e.memory.place(length)
	if err != nil {
		return false
	}
	defer func() { to.free() }()
	pages := (length + page - 1) &^ (page - 1)
	for at := int64(0); pages-at >= minPromoted; at += hugePage {
		if size := pages - at; to.file.collapse(to.start+at) != nil || size < hugePage && !to.file.trim(to.start+at, size) {
			return false
		}
	}
	if _, err := io.CopyN(io.NewOffsetWriter(to.file, to.start), io.NewSectionReader(e, 0, length), length); err != nil {
		return false
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.region, to = to, e.region
	return true
}

// collapse puts a huge page at an offset, which needs Linux 6.1.
func (f *memoryFile) collapse(at int64) error {
	// The kernel wants a page to begin with, and a mapping that is aligned like the file.
	if _, err := f.WriteAt([]byte{0}, at+hugePage-1); err != nil {
		return err
	}
	space, err := unix.Mmap(-1, 0, 2*hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	defer unix.Munmap(space) //nolint:errcheck // it has just been mapped
	aligned := space[-uintptr(unsafe.Pointer(&space[0]))%hugePage:][:hugePage]
	if _, err := unix.MmapPtr(f.fd, at, unsafe.Pointer(&aligned[0]), hugePage, unix.PROT_READ, unix.MAP_SHARED|unix.MAP_FIXED); err != nil {
		return err
	}
	return unix.Madvise(aligned, unix.MADV_COLLAPSE)
}

// trim gives back an unused huge page's bytes beyond size, and reports whether the kernel could split it.
func (f *memoryFile) trim(at, size int64) bool {
	f.punch(at+size, hugePage-size)
	hole, err := unix.Seek(f.fd, at+size, unix.SEEK_HOLE)
	return err == nil && hole == at+size
}
