package pieces

import "unsafe"

// A Store is two flat arrays, slots and buckets, because the kernel program
// reads them in place. Integers are in the host's byte order.
const (
	// SlotSize is the memory that one datagram of a stored piece takes.
	SlotSize = 1536
	// SlotData is the most bytes that one slot holds.
	SlotData = SlotSize - 32
	// MaxParts is the most slots that one piece takes.
	MaxParts = 4
	// BucketSize is the size of one bucket of the index.
	BucketSize = 4 * bucketWays

	bucketWays = 8
	slotBits   = 22
	slotMask   = 1<<slotBits - 1
	// maxSlots keeps the slots under the kernel's 4 GiB limit for one map.
	maxSlots = (1<<32 - 1<<20) / SlotSize
)

// slot holds one part of a piece.
type slot struct {
	seq     uint32 // odd while the slot is being written
	channel Channel
	number  uint64
	next    uint32 // 1 + the slot of the next part, or 0
	length  uint16 // of data; 0 in a free slot
	sum     uint16 // one's complement sum of data[:length] as host-order words, not inverted
	stamp   uint16 // offset in data of 8 zero bytes that take the send time, or 0
	part    uint8  // counts from 0
	_       [5]byte
	data    [SlotData]byte
}

// bucket lists first parts. An entry is tag<<slotBits | (1 + slot), or 0.
type bucket [bucketWays]uint32

var _ [SlotSize]byte = [unsafe.Sizeof(slot{})]byte{}

// locate returns a piece's bucket, out of n, and its tag. Pieces in a row are
// mostly asked for together, so a run of them has buckets in a row.
func locate(id ID, n int) (index, tag uint32) {
	const run = 64
	h := (id.Number/run + uint64(id.Channel)*0xd6e8feb86659fd93) * 0x9e3779b97f4a7c15
	return (uint32((h>>32)*uint64(n)>>32) + uint32(id.Number%run)) % uint32(n), uint32(h) >> slotBits
}

// Geometry returns how many slots and buckets fit in limit bytes. There is a
// bucket for each slot, so one is all but never full.
func Geometry(limit int64) (slots, buckets int) {
	n := int(min(max(limit, 0)/(SlotSize+BucketSize), maxSlots))
	return n, n
}
