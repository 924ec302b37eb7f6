package blobs

import (
	"io"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Much of what sendfile costs is finding each small page and counting its users.
// Memory that is cut from a huge page spares that, but can take milliseconds to
// get. So a blob moves there only once it has proved popular, while nobody waits.

const (
	hugePage = 2 << 20
	hotHits  = 32
	// A smaller blob is not worth a huge page. A larger one's copy would take the room of fetches.
	leastMoved, mostMoved = hugePage / 4, 4 * hugePage
	// moveRest follows a failure: the kernel is too old, or its memory is fragmented.
	moveRest = 10 * time.Second
)

// mover moves one blob at a time.
type mover struct {
	busy sync.Mutex
	next time.Time // of the next try
}

// NoteHit counts a use of a blob, to which nothing more may be appended.
func (b *Blob) NoteHit() {
	r, m := &b.region, &b.store.arena.mover
	if r.hits.Add(1) < hotHits || r.moved.Load() || b.Len() < leastMoved || b.Len() > mostMoved || !m.busy.TryLock() {
		return
	}
	if time.Now().Before(m.next) {
		m.busy.Unlock()
		return
	}
	b.Retain()
	go func() {
		defer m.busy.Unlock()
		defer b.Release()
		if !b.move() {
			m.next = time.Now().Add(moveRest)
		}
	}()
}

// move copies a blob to huge pages, and reports whether it could. The old pages
// are freed like any blob's, so a socket that holds some still sends the same bytes.
func (b *Blob) move() bool {
	twin := b.store.New(b.Len())
	defer twin.Release()
	if !twin.Reserve(b.Len()) {
		return false
	}
	from, to := &b.region, &twin.region
	for at := int64(0); twin.Cost()-at >= leastMoved; at += hugePage {
		if size := twin.Cost() - at; to.collapse(to.start+at) != nil || size < hugePage && !to.trim(to.start+at, size) {
			return false
		}
	}
	if _, err := io.CopyN(io.NewOffsetWriter(to.file, to.start), io.NewSectionReader(b, 0, b.Len()), b.Len()); err != nil {
		return false
	}
	from.mu.Lock()
	defer from.mu.Unlock()
	from.start, from.size, to.start, to.size = to.start, to.size, from.start, from.size
	from.moved.Store(true)
	return true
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

// trim gives back an unused huge page's bytes beyond size, and reports whether the kernel could split it.
func (a *arena) trim(at, size int64) bool {
	a.punch(at+size, hugePage-size)
	hole, err := unix.Seek(a.fd, at+size, unix.SEEK_HOLE)
	return err == nil && hole == at+size
}
