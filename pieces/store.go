package pieces

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"unsafe"
)

// Store keeps pieces, ready to send, in memory of a fixed size. It never
// evicts: a policy decides what goes. One goroutine uses a Store, while the
// kernel may read its memory at any time.
type Store struct {
	slots   []slot
	buckets []bucket
	free    uint32 // 1 + the first free slot; the list runs through slot.next
	fresh   int    // slots from here on were never used, and so never paged in
	used    int
}

// Part is one datagram's worth of a stored piece.
type Part struct {
	Data []byte
	// Stamp is the offset in Data of 8 zero bytes that take the time of
	// sending, or 0 if there are none.
	Stamp int
}

// NewStore returns a Store that takes at most limit bytes of the Go heap.
func NewStore(limit int64) (*Store, error) {
	slots, buckets := Geometry(limit)
	if slots < MaxParts {
		return nil, errTooSmall
	}
	return &Store{slots: make([]slot, slots), buckets: make([]bucket, buckets)}, nil
}

var errTooSmall = fmt.Errorf("a store needs at least %d bytes", MaxParts*(SlotSize+BucketSize))

// StoreIn returns a Store in the caller's memory, which must be zeroed and
// aligned to 8 bytes. Geometry gives the sizes.
func StoreIn(slots, buckets []byte) (*Store, error) {
	if len(slots) < MaxParts*SlotSize || len(buckets) < BucketSize {
		return nil, errTooSmall
	}
	return &Store{
		slots:   unsafe.Slice((*slot)(unsafe.Pointer(&slots[0])), min(len(slots)/SlotSize, maxSlots)),
		buckets: unsafe.Slice((*bucket)(unsafe.Pointer(&buckets[0])), len(buckets)/BucketSize),
	}, nil
}

// Capacity returns the bytes of all slots.
func (s *Store) Capacity() int64 { return int64(len(s.slots)) * SlotSize }

// Used returns the bytes of the slots that hold something.
func (s *Store) Used() int64 { return int64(s.used) * SlotSize }

// Has reports whether the piece is stored.
func (s *Store) Has(id ID) bool { return s.entry(id) != nil }

// Get appends the piece's parts to dst, or nothing if it is not stored. They
// are read-only, and valid until the next Put or Delete.
func (s *Store) Get(dst []Part, id ID) []Part {
	e := s.entry(id)
	if e == nil {
		return dst
	}
	for n := *e & slotMask; n != 0; n = s.slots[n-1].next {
		sl := &s.slots[n-1]
		dst = append(dst, Part{Data: sl.data[:sl.length], Stamp: int(sl.stamp)})
	}
	return dst
}

// Put stores a piece in len(parts) slots, replacing any copy. It reports
// false, with the piece absent, if there is no room or the parts do not fit.
func (s *Store) Put(id ID, parts []Part) bool {
	s.Delete(id)
	if !storable(parts) || s.used+len(parts) > len(s.slots) {
		return false
	}
	index, tag := locate(id, len(s.buckets))
	for way := range s.buckets[index] {
		if e := &s.buckets[index][way]; *e == 0 {
			// Last part first, so that a reader never finds half a piece.
			var next uint32
			for i := len(parts) - 1; i >= 0; i-- {
				next = s.write(id, i, next, parts[i])
			}
			atomic.StoreUint32(e, tag<<slotBits|next)
			return true
		}
	}
	return false
}

func storable(parts []Part) bool {
	for _, p := range parts {
		if len(p.Data) == 0 || len(p.Data) > SlotData || p.Stamp < 0 || p.Stamp > 0 && p.Stamp+8 > len(p.Data) {
			return false
		}
	}
	return len(parts) > 0 && len(parts) <= MaxParts
}

// Delete removes a piece, if it is stored.
func (s *Store) Delete(id ID) {
	e := s.entry(id)
	if e == nil {
		return
	}
	n := atomic.SwapUint32(e, 0) & slotMask
	for n != 0 {
		sl := &s.slots[n-1]
		next := sl.next
		atomic.AddUint32(&sl.seq, 1)
		sl.length, sl.next = 0, s.free
		atomic.AddUint32(&sl.seq, 1)
		s.free, n = n, next
		s.used--
	}
}

func (s *Store) entry(id ID) *uint32 {
	index, tag := locate(id, len(s.buckets))
	b := &s.buckets[index]
	for way, e := range b {
		if e != 0 && e>>slotBits == tag {
			if sl := &s.slots[e&slotMask-1]; sl.number == id.Number && sl.channel == id.Channel {
				return &b[way]
			}
		}
	}
	return nil
}

// write fills a free slot and returns 1 + its index.
func (s *Store) write(id ID, part int, next uint32, p Part) uint32 {
	n := s.free
	if n != 0 {
		s.free = s.slots[n-1].next
	} else {
		s.fresh++
		n = uint32(s.fresh)
	}
	s.used++

	sl := &s.slots[n-1]
	atomic.AddUint32(&sl.seq, 1)
	sl.channel, sl.number, sl.part, sl.next = id.Channel, id.Number, uint8(part), next
	sl.length, sl.stamp = uint16(copy(sl.data[:], p.Data)), uint16(p.Stamp)
	if p.Stamp != 0 {
		clear(sl.data[p.Stamp : p.Stamp+8])
	}
	sl.sum = onesSum(sl.data[:sl.length])
	atomic.AddUint32(&sl.seq, 1)
	return n
}

// onesSum spares the kernel from reading a piece twice to checksum it.
func onesSum(b []byte) uint16 {
	var sum uint64
	for ; len(b) >= 4; b = b[4:] {
		sum += uint64(binary.NativeEndian.Uint32(b))
	}
	var tail [4]byte
	copy(tail[:], b)
	sum += uint64(binary.NativeEndian.Uint32(tail[:]))
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}
