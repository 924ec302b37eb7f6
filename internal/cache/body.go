package cache

import (
	"container/list"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
)

const (
	page = 4096 // the unit in which a stored body takes memory
	// A body is promoted at each multiple of so many hits, until that has worked.
	hotHits = 32
)

// The ways in which the cache lets down a body's writer or reader.
var (
	ErrTooLarge = errors.New("the body is larger than the cache takes")
	ErrFull     = errors.New("the cache is full of what is worth more")
	ErrRevoked  = errors.New("the body was evicted, and its memory was needed")
)

// Body is bytes that only grow. One goroutine appends, while any may read.
//
// It is charged once, to the highest class that holds it, or else as in transit.
type Body struct {
	account *Account
	worth   Worth // up to which it may evict as it grows
	max     int64
	bytes   []byte // of one that lies on the heap, until its last Release
	length  atomic.Int64
	refs    atomic.Int32
	hits    atomic.Int64
	hot     atomic.Bool // it has been promoted, or waits to be

	reading sync.RWMutex // keeps the extent from being freed in use
	extent  Extent       // nil on the heap, and once freed

	mu        sync.Mutex
	cost      int64
	holders   [inTransit]int32
	class     Worth
	checksums checksums

	evicted *list.Element // guarded by Cache.sending
}

// NewBody returns an empty body of a length, or of up to MaxBody if that is
// negative. It evicts what is worth no more than w. The caller must Release it.
func (a *Account) NewBody(length int64, w Worth) (*Body, error) {
	b := &Body{account: a, worth: w, max: length, class: inTransit}
	if length < 0 {
		b.max = a.MaxBody()
	}
	if b.max > a.MaxBody() {
		return nil, ErrTooLarge
	}
	extent, err := a.store.Allocate(b.max)
	if err != nil {
		return nil, err
	}
	a.users.Add(1)
	b.extent = extent
	b.refs.Store(1)
	if err := b.reserve(length); err != nil {
		b.Release()
		return nil, err
	}
	return b, nil
}

// BodyOf takes over bytes on the heap, which suits a small body that is read
// whole. It evicts nothing. The caller must Release it.
func (a *Account) BodyOf(content []byte) *Body {
	b := &Body{account: a, bytes: content, class: inTransit}
	b.length.Store(int64(len(content)))
	b.refs.Store(1)
	b.setCost(int64(cap(content)))
	return b
}

func (b *Body) reserve(length int64) error {
	before, cost := b.Cost(), (length+page-1)&^(page-1)
	switch {
	case length > b.max:
		return ErrTooLarge
	case cost <= before:
		return nil
	}
	b.setCost(cost)
	if !b.account.makeRoom(b.worth) {
		b.setCost(before)
		return ErrFull
	}
	return nil
}

func (b *Body) setCost(cost int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.account.Charge(b.class, cost-b.cost)
	b.cost = cost
}

// Append adds all of p, or nothing. It may evict.
func (b *Body) Append(p []byte) error {
	at := b.Len()
	if err := b.reserve(at + int64(len(p))); err != nil {
		return err
	}
	if _, err := b.extent.WriteAt(p, at); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.checksums.add(at, p)
	b.length.Add(int64(len(p)))
	return nil
}

// Len returns the bytes appended so far.
func (b *Body) Len() int64 { return b.length.Load() }

// Cost returns the memory that the body takes.
func (b *Body) Cost() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.cost
}

// Bytes returns the content of a body from BodyOf, and otherwise nil.
func (b *Body) Bytes() []byte { return b.bytes }

// ReadAt reads from what has been appended so far.
func (b *Body) ReadAt(p []byte, at int64) (int, error) {
	n := max(min(int64(len(p)), b.Len()-at), 0)
	b.reading.RLock()
	defer b.reading.RUnlock()
	switch {
	case n == 0:
	case b.bytes != nil:
		copy(p, b.bytes[at:])
	case b.extent == nil:
		return 0, ErrRevoked
	default:
		if _, err := b.extent.ReadAt(p[:n], at); err != nil {
			return 0, err
		}
	}
	if n < int64(len(p)) {
		return int(n), io.EOF
	}
	return int(n), nil
}

// SendTo sends some of the n bytes from an offset to a socket, without copying
// them, and returns how many. Where it cannot, the error is errors.ErrUnsupported.
func (b *Body) SendTo(socket syscall.RawConn, at, n int64) (sent int64, err error) {
	n = min(n, b.Len()-at)
	switch {
	case b.bytes != nil:
		return 0, errors.ErrUnsupported
	case n <= 0:
		return 0, io.ErrUnexpectedEOF
	}
	if failed := socket.Write(func(fd uintptr) bool {
		b.reading.RLock()
		defer b.reading.RUnlock()
		sent, err = 0, ErrRevoked
		if b.extent != nil {
			sent, err = b.extent.Send(fd, at, n)
		}
		return !errors.Is(err, errWouldBlock)
	}); failed != nil {
		return 0, failed
	}
	return sent, err
}

// NoteHit counts a use of a body that is whole.
func (b *Body) NoteHit() {
	if b.bytes != nil || b.hits.Add(1)%hotHits != 0 || b.hot.Swap(true) {
		return
	}
	b.Retain()
	go func() {
		defer b.Release()
		// Channels' segments grow popular together. Each waits its turn, or most would have expired first.
		b.account.promoting.Lock()
		defer b.account.promoting.Unlock()
		b.reading.RLock()
		defer b.reading.RUnlock()
		b.hot.Store(b.extent == nil || b.extent.Promote(b.Len()))
	}()
}

// Retain adds a reader, who must Release the body. The caller must have it already.
func (b *Body) Retain() { b.refs.Add(1) }

// TryRetain is Retain for a caller that only remembers the body. It fails once that is gone.
func (b *Body) TryRetain() bool {
	for refs := b.refs.Load(); refs > 0; refs = b.refs.Load() {
		if b.refs.CompareAndSwap(refs, refs+1) {
			if b.Revoked() {
				b.Release()
				return false
			}
			return true
		}
	}
	return false
}

// Revoked reports whether the body has lost its memory.
func (b *Body) Revoked() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.class == worths
}

// Release frees the body when its last reader or holder lets go.
func (b *Body) Release() {
	if b.refs.Add(-1) == 0 {
		b.account.sending.remove(b)
		b.revoke()
	}
}

// Hold keeps a whole body for a class, until Drop. It fails if the body has been revoked.
func (b *Body) Hold(w Worth) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.class == worths {
		return false
	}
	b.Retain()
	b.holders[w]++
	b.reclassify()
	b.account.sending.remove(b)
	return true
}

// Drop undoes Hold. Those who read the body go on, unless its memory is needed: see ErrRevoked.
func (b *Body) Drop(w Worth) {
	defer b.Release()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.holders[w]--
	b.reclassify()
	b.offerMemory()
}

// Finish says that nothing more will be appended, so that the body may be revoked while nothing holds it.
func (b *Body) Finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.offerMemory()
}

func (b *Body) offerMemory() {
	if b.class == inTransit && b.bytes == nil {
		b.account.sending.push(b)
	}
}

func (b *Body) reclassify() {
	class := inTransit
	for w, holders := range b.holders {
		if holders > 0 {
			class = Worth(w)
		}
	}
	b.account.Charge(b.class, -b.cost)
	b.account.Charge(class, b.cost)
	b.class = class
}

// revoke frees the memory of a body that nothing holds.
func (b *Body) revoke() {
	b.mu.Lock()
	free := b.class == inTransit
	if free {
		b.account.Charge(inTransit, -b.cost)
		b.class, b.cost = worths, 0
	}
	if free && b.bytes != nil {
		b.bytes = nil // an entry may remember the body for long
	}
	b.mu.Unlock()
	if !free {
		return
	}
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.extent != nil {
		b.extent.Free()
		b.extent = nil
		b.account.leave()
	}
}

// evictedBodies is those that only readers keep, oldest first.
type evictedBodies struct {
	mu   sync.Mutex
	list list.List
}

func (e *evictedBodies) push(b *Body) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if b.evicted == nil {
		b.evicted = e.list.PushBack(b)
	}
}

func (e *evictedBodies) remove(b *Body) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if b.evicted != nil {
		e.list.Remove(b.evicted)
		b.evicted = nil
	}
}

func (e *evictedBodies) pop() *Body {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.list.Len() == 0 {
		return nil
	}
	b, _ := e.list.Remove(e.list.Front()).(*Body)
	b.evicted = nil
	return b
}
