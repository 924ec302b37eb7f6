package ppspp

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// The chunk addressing methods, as option 6 numbers them.
const (
	Bins32   = 0
	Bytes64  = 1
	Chunks32 = 2
	Bins64   = 3
	Chunks64 = 4
)

// Range is a run of chunks that includes both ends. A byte range on the wire
// reads as the chunks that it touches.
type Range struct{ First, Last uint64 }

// Contains reports whether the chunk lies in the range.
func (r Range) Contains(number uint64) bool { return r.First <= number && number <= r.Last }

// SpecSize returns the length of a chunk specification, or 0 for an unknown method.
func (f Format) SpecSize() int {
	switch f.Addressing {
	case Bins32:
		return 4
	case Chunks32, Bins64:
		return 8
	case Bytes64, Chunks64:
		return 16
	}
	return 0
}

func (f Format) usesBins() bool { return f.Addressing == Bins32 || f.Addressing == Bins64 }

// lastChunk returns the highest chunk number that the format can write.
func (f Format) lastChunk() uint64 {
	switch f.Addressing {
	case Bins32:
		return 1<<31 - 1
	case Chunks32:
		return 1<<32 - 1
	case Bins64:
		return 1<<63 - 1
	}
	return 1<<64 - 1
}

func (f Format) readSpec(b []byte) (Range, error) {
	size := f.SpecSize()
	if size == 0 || f.Addressing == Bytes64 && f.ChunkSize <= 0 {
		return Range{}, errBadFormat
	}
	if len(b) < size {
		return Range{}, errTruncated
	}
	var r Range
	switch f.Addressing {
	case Bins32:
		r = binRange(uint64(binary.BigEndian.Uint32(b)))
	case Bins64:
		r = binRange(binary.BigEndian.Uint64(b))
	case Chunks32:
		r = Range{uint64(binary.BigEndian.Uint32(b)), uint64(binary.BigEndian.Uint32(b[4:]))}
	default:
		r = Range{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
	}
	// A bin of all ones stands for no chunks at all.
	if r.Last < r.First || (f.Addressing == Bins32 || f.Addressing == Bins64) && bytes.Count(b[:size], []byte{0xff}) == size {
		return Range{}, errBadRange
	}
	if f.Addressing == Bytes64 {
		r = Range{r.First / uint64(f.ChunkSize), r.Last / uint64(f.ChunkSize)}
	}
	return r, nil
}

// appendSpec writes r, which under bin addressing is one bin. A bin's number
// is the sum of its first and last chunk.
func (f Format) appendSpec(dst []byte, r Range) []byte {
	switch f.Addressing {
	case Bins32:
		return binary.BigEndian.AppendUint32(dst, uint32(r.First+r.Last))
	case Bins64:
		return binary.BigEndian.AppendUint64(dst, r.First+r.Last)
	case Chunks32:
		return binary.BigEndian.AppendUint64(dst, r.First<<32|r.Last&(1<<32-1))
	case Bytes64:
		r = Range{r.First * uint64(f.ChunkSize), (r.Last+1)*uint64(f.ChunkSize) - 1}
	}
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, r.First), r.Last)
}

func binRange(bin uint64) Range {
	return nodeOver(bin/2, bits.TrailingZeros64(^bin)).span()
}

// node is a place in a hash tree: 2^height chunks from a multiple of that on.
type node struct {
	first  uint64
	height int
}

// nodeOver returns the node of the given height that covers a chunk.
func nodeOver(number uint64, height int) node { return node{number >> height << height, height} }

// firstNode returns the widest node that starts r and stays inside it.
func firstNode(r Range) node {
	height := bits.TrailingZeros64(r.First)
	if width := r.Last - r.First + 1; width != 0 {
		height = min(height, bits.Len64(width)-1)
	}
	return node{r.First, height}
}

// nodeOf returns the node that covers exactly r, if there is one.
func nodeOf(r Range) (node, bool) {
	n := firstNode(r)
	return n, n.span() == r
}

func (n node) width() uint64 { return 1 << n.height }
func (n node) span() Range   { return Range{n.first, n.first + n.width() - 1} }
func (n node) sibling() node { return node{n.first ^ n.width(), n.height} }
func (n node) parent() node  { return nodeOver(n.first, n.height+1) }
func (n node) isLeft() bool  { return n.first&n.width() == 0 }

// indexUnder numbers the nodes below top level by level, with top itself as 1.
func (n node) indexUnder(top node) int {
	return 1<<(top.height-n.height) + int((n.first-top.first)>>n.height)
}
