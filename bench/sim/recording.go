package sim

import (
	"math"
	"slices"
)

const (
	chunkLength = 1 << 16
	// maxRecorded is the most requests that a recording can number.
	maxRecorded = math.MaxUint32
)

// chunk is a stretch of a recording.
type chunk struct {
	next  []uint32 // where the same piece is asked for again, or 0
	size  int64    // of every request, unless there are sizes
	sizes []int64
}

// recording is a trace as Belady's rule needs it when pieces differ in size.
// Every cache measured in bytes replays the same one.
type recording struct {
	chunks []chunk
	length uint64
	warm   uint64 // requests in the warm-up
	bytes  int64  // memory taken
}

func (r *recording) append(b *batch) {
	r.warm += uint64(b.warm)
	for i, previous := range b.previous {
		r.length++
		size, at := sizeOf(&b.requests[i]), r.length%chunkLength
		if r.length/chunkLength == uint64(len(r.chunks)) {
			r.chunks = append(r.chunks, chunk{next: make([]uint32, chunkLength), size: size})
			r.bytes += 4 * chunkLength
		}
		c := &r.chunks[len(r.chunks)-1]
		if c.sizes == nil && size != c.size {
			c.sizes = slices.Repeat([]int64{c.size}, chunkLength)
			r.bytes += 8 * chunkLength
		}
		if c.sizes != nil {
			c.sizes[at] = size
		}
		if previous != 0 {
			r.chunks[previous/chunkLength].next[previous%chunkLength] = uint32(r.length)
		}
	}
}

func (r *recording) size(at uint64) int64 {
	c := &r.chunks[at/chunkLength]
	if c.sizes == nil {
		return c.size
	}
	return c.sizes[at%chunkLength]
}

// farthest is Belady's rule for a capacity in bytes: it evicts the piece that
// is asked for last, whatever its size.
type farthest struct {
	tally
	trace     *recording
	mustAdmit bool
	capacity  int64
	used      int64
	// held names each piece by its next request, and counts it at that
	// request's size. A piece that has none is as good as free space.
	held    positions
	victims []uint64
}

// replay plays the requests from one position up to another.
func (f *farthest) replay(from, to uint64) {
	for at := from; at <= to; at++ {
		size := f.trace.size(at)
		if f.held.remove(at) {
			f.used -= size
		} else if at > f.trace.warm {
			f.miss(size)
		}
		next := uint64(f.trace.chunks[at/chunkLength].next[at%chunkLength])
		switch {
		case next != 0:
			f.admit(next, f.trace.size(next))
		case f.mustAdmit && size <= f.capacity:
			f.makeRoom(size, 0)
		}
	}
}

func (f *farthest) admit(next uint64, size int64) {
	spared := next
	if f.mustAdmit {
		spared = 0
	}
	if size <= f.capacity && f.makeRoom(size, spared) {
		f.held.add(next)
		f.used += size
	}
}

// makeRoom evicts pieces that are asked for after a position. If those do not
// free enough, it evicts none.
func (f *farthest) makeRoom(size int64, after uint64) bool {
	f.victims = f.victims[:0]
	used := f.used
	for limit := f.trace.length; size > f.capacity-used; {
		victim := f.held.upTo(limit)
		if victim <= after {
			return false
		}
		f.victims = append(f.victims, victim)
		used -= f.trace.size(victim)
		limit = victim - 1
	}
	for _, victim := range f.victims {
		f.held.remove(victim)
	}
	f.used = used
	return true
}
