package slw

import (
	"math/rand/v2"

	"slwcache/pieces"
)

// ref is a position in table.entries. Zero means none.
type ref = uint32

// The first entries are no pieces: they are the roots of circular lists.
const (
	recent     ref = 1 // held pieces in LRU order
	stale      ref = 2 // held pieces of live channels that nobody asks for now
	firstPiece ref = 3
)

// entry is a piece, held or only remembered, in 32 bytes.
type entry struct {
	number     uint64
	size       int64 // positive if held, negative if remembered, zero if free
	channel    pieces.Channel
	home       uint32 // its cohort, or loose plus the tick of its last use
	prev, next ref
}

func (e *entry) id() pieces.ID { return pieces.ID{Channel: e.channel, Number: e.number} }

func (e *entry) bytes() uint64 { return uint64(max(e.size, -e.size)) }

// table finds entries by ID, with linear probing. It grows only with use.
type table struct {
	entries []entry
	index   []ref
	shift   uint8
	mask    uint32
	seed    uint64 // keeps colliding numbers from being chosen in advance
	count   int
	free    ref
}

func newTable() table {
	const indexBits = 6
	t := table{
		entries: make([]entry, firstPiece),
		index:   make([]ref, 1<<indexBits),
		shift:   64 - indexBits,
		mask:    1<<indexBits - 1,
		seed:    rand.Uint64(),
	}
	for root := recent; root < firstPiece; root++ {
		t.entries[root].prev, t.entries[root].next = root, root
	}
	return t
}

// A run of 16 numbers shares one cache line of the index. Probes step past the
// line, by an odd stride so that they reach every slot.
const (
	lineSlots     = 16
	stride        = lineSlots + 1
	strideInverse = 0xf0f0f0f1 // modulo 2^32
)

// start is where the search for a piece begins.
func (t *table) start(ch pieces.Channel, number uint64) uint32 {
	h := (number/lineSlots^t.seed)*0x9e3779b97f4a7c15 + uint64(ch)*0xc2b2ae3d27d4eb4f
	return uint32(h>>(t.shift&63) ^ number%lineSlots)
}

func (t *table) step(i uint32) uint32 { return (i + stride) & t.mask }

// distance counts the probes from one slot to another.
func (t *table) distance(from, to uint32) uint32 { return (to - from) * strideInverse & t.mask }

// guess returns the entry at which a search begins. Small enough to be inlined,
// it and wrong settle most requests without a call to find.
func (t *table) guess(id pieces.ID) ref { return t.index[t.start(id.Channel, id.Number)] }

func (t *table) wrong(r ref, id pieces.ID) bool {
	e := &t.entries[r]
	return r != 0 && (e.number != id.Number || e.channel != id.Channel)
}

// find returns a piece's entry, or zero.
func (t *table) find(id pieces.ID) ref {
	i := t.start(id.Channel, id.Number)
	for t.wrong(t.index[i], id) {
		i = t.step(i)
	}
	return t.index[i]
}

// insert adds a piece that is not in the table. It may move the entries.
func (t *table) insert(id pieces.ID, size int64) ref {
	if t.crowded() {
		t.grow()
	}
	r := t.allot(id, size)
	t.place(r)
	return r
}

// allot fills a free entry, which the caller must put in the index.
func (t *table) allot(id pieces.ID, size int64) ref {
	r := t.free
	if r == 0 {
		r = ref(len(t.entries))
		t.entries = append(t.entries, entry{})
	}
	e := &t.entries[r]
	t.free, e.number, e.channel, e.size = e.next, id.Number, id.Channel, size
	t.count++
	return r
}

// crowded keeps a small index nearly empty, so that a search seldom takes a
// second probe, and lets a large one get half full, for memory.
func (t *table) crowded() bool {
	const small = 1 << 18
	return t.count*32 >= len(t.index) && (len(t.index) < small || t.count*2 >= len(t.index))
}

func (t *table) place(r ref) {
	i := t.start(t.entries[r].channel, t.entries[r].number)
	for t.index[i] != 0 {
		i = t.step(i)
	}
	t.index[i] = r
}

func (t *table) grow() {
	t.index = make([]ref, 2*len(t.index))
	t.shift, t.mask = t.shift-1, 2*t.mask+1
	for r := range t.entries {
		if t.entries[r].size != 0 {
			t.place(ref(r))
		}
	}
}

// erase frees an entry, and closes the gap so that no tombstones build up.
func (t *table) erase(r ref) {
	e, index := &t.entries[r], t.index
	gap := t.start(e.channel, e.number)
	for index[gap] != r {
		gap = t.step(gap)
	}
	for i := t.step(gap); index[i] != 0; i = t.step(i) {
		o := &t.entries[index[i]]
		if t.distance(t.start(o.channel, o.number), i) >= t.distance(gap, i) {
			index[gap], gap = index[i], i
		}
	}
	index[gap] = 0
	e.size, e.next, t.free = 0, t.free, r
	t.count--
}

// push puts an entry at the front of a list, or after another entry.
func (t *table) push(root, r ref) {
	es := t.entries
	first := es[root].next
	es[r].prev, es[r].next = root, first
	es[first].prev, es[root].next = r, r
}

func (t *table) unlink(r ref) {
	es := t.entries
	prev, next := es[r].prev, es[r].next
	es[prev].next, es[next].prev = next, prev
}

// last returns the back of a list, or its root if it is empty.
func (t *table) last(root ref) ref { return t.entries[root].prev }
