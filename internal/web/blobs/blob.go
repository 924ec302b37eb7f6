// Package blobs holds the bodies of HTTP segments within a hard limit. On Linux
// they lie outside the Go heap, and are sent without being copied.
package blobs

import (
	"io"
	"sync/atomic"
)

// page is the unit in which blobs take memory.
const page = 4096

// Store is the memory of blobs. It is safe for concurrent use.
type Store struct {
	limit int64
	used  atomic.Int64
	users atomic.Int64 // blobs alive, plus one until Close
	arena arena
}

// Open returns a store of at most limit bytes.
func Open(limit int64) (*Store, error) {
	s := &Store{limit: limit}
	s.users.Store(1)
	return s, s.arena.open()
}

// Used returns the memory that blobs take, finished or not.
func (s *Store) Used() int64 { return s.used.Load() }

// Close frees the store once its last blob is released. Call it once, and New no more.
func (s *Store) Close() {
	if s.users.Add(-1) == 0 {
		s.arena.close()
	}
}

// Blob is bytes that only grow. One goroutine appends, while any may read.
type Blob struct {
	store  *Store
	most   int64
	region region
	cost   atomic.Int64
	length atomic.Int64
	refs   atomic.Int32
}

// New returns an empty blob that can grow to most bytes. The caller must Release it.
func (s *Store) New(most int64) *Blob {
	s.users.Add(1)
	b := &Blob{store: s, most: most}
	b.region.place(&s.arena, most)
	b.refs.Store(1)
	return b
}

// Reserve sets memory aside for a total length, and reports whether there was any.
func (b *Blob) Reserve(length int64) bool {
	more := (length+page-1)&^(page-1) - b.cost.Load()
	for length <= b.most {
		used := b.store.used.Load()
		switch {
		case more <= 0:
			return true
		case used+more > b.store.limit:
			return false
		case b.store.used.CompareAndSwap(used, used+more):
			b.cost.Add(more)
			return true
		}
	}
	return false
}

// Append adds all of p, or reports false and adds nothing.
func (b *Blob) Append(p []byte) bool {
	at := b.Len()
	if !b.Reserve(at+int64(len(p))) || b.region.write(p, at) != nil {
		return false
	}
	b.length.Add(int64(len(p)))
	return true
}

// Len returns the bytes appended so far.
func (b *Blob) Len() int64 { return b.length.Load() }

// Cost returns the memory that the blob takes.
func (b *Blob) Cost() int64 { return b.cost.Load() }

// ReadAt reads from what has been appended so far.
func (b *Blob) ReadAt(p []byte, at int64) (int, error) {
	n := max(min(int64(len(p)), b.Len()-at), 0)
	if err := b.region.read(p[:n], at); err != nil {
		return 0, err
	}
	if n < int64(len(p)) {
		return int(n), io.EOF
	}
	return int(n), nil
}

// Retain adds a holder, who must Release the blob.
func (b *Blob) Retain() { b.refs.Add(1) }

// Release frees the blob when its last holder lets go.
func (b *Blob) Release() {
	if b.refs.Add(-1) == 0 {
		b.region.free()
		b.store.used.Add(-b.cost.Load())
		b.store.Close()
	}
}
