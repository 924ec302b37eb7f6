package baseline

import (
	"math/bits"

	"slwcache/pieces"
)

// ref is a position in table.nodes. Zero means none.
type ref = uint32

// node is a piece, with what one policy knows of it.
type node[T any] struct {
	state      T
	number     uint64
	size       int64
	channel    pieces.Channel
	chain      ref // the next in its bucket, or the next free node
	prev, next ref // its neighbours in a queue
}

// table finds pieces by ID, with chained buckets. It grows only with use.
type table[T any] struct {
	nodes   []node[T]
	buckets []ref
	shift   uint8
	count   int
	free    ref
}

// bucketsPerPiece keeps chains so short that most searches take one step.
const bucketsPerPiece = 4

func newTable[T any]() table[T] {
	t := table[T]{nodes: make([]node[T], 1)}
	t.rehash(64)
	return t
}

func (t *table[T]) bucket(ch pieces.Channel, number uint64) *ref {
	h := (number + uint64(ch)*0xc2b2ae3d27d4eb4f) * 0x9e3779b97f4a7c15
	return &t.buckets[h>>(t.shift&63)]
}

// find returns a piece's node, or zero.
func (t *table[T]) find(id pieces.ID) ref {
	r := *t.bucket(id.Channel, id.Number)
	for r != 0 {
		n := &t.nodes[r]
		if n.number == id.Number && n.channel == id.Channel {
			break
		}
		r = n.chain
	}
	return r
}

// takes reports whether a cache of this capacity may hold a new piece.
func (t *table[T]) takes(size, capacity int64) bool {
	return size >= 1 && size <= capacity && t.count < maxPieces
}

// insert adds a piece that is not in the table. It may move the nodes.
func (t *table[T]) insert(id pieces.ID, size int64) ref {
	if t.count >= len(t.buckets)/bucketsPerPiece {
		t.rehash(2 * len(t.buckets))
	}
	r := t.free
	if r != 0 {
		t.free = t.nodes[r].chain
	} else {
		r = ref(len(t.nodes))
		t.nodes = append(t.nodes, node[T]{})
	}
	b := t.bucket(id.Channel, id.Number)
	t.nodes[r] = node[T]{number: id.Number, channel: id.Channel, size: size, chain: *b}
	*b = r
	t.count++
	return r
}

// erase frees a node that is in no queue.
func (t *table[T]) erase(r ref) {
	n := &t.nodes[r]
	link := t.bucket(n.channel, n.number)
	for *link != r {
		link = &t.nodes[*link].chain
	}
	*link = n.chain
	n.size, n.chain, t.free = 0, t.free, r
	t.count--
}

func (t *table[T]) rehash(buckets int) {
	t.buckets = make([]ref, buckets)
	t.shift = uint8(64 - bits.TrailingZeros(uint(buckets)))
	for r := range t.nodes {
		if n := &t.nodes[r]; n.size != 0 {
			b := t.bucket(n.channel, n.number)
			n.chain, *b = *b, ref(r)
		}
	}
}

// queue is a list of a table's nodes, and their total size.
type queue struct {
	oldest, newest ref
	used           int64
}

func (t *table[T]) push(q *queue, r ref) {
	n := &t.nodes[r]
	n.prev, n.next = q.newest, 0
	if q.newest == 0 {
		q.oldest = r
	} else {
		t.nodes[q.newest].next = r
	}
	q.newest = r
	q.used += n.size
}

func (t *table[T]) unlink(q *queue, r ref) {
	n := &t.nodes[r]
	if n.prev == 0 {
		q.oldest = n.next
	} else {
		t.nodes[n.prev].next = n.next
	}
	if n.next == 0 {
		q.newest = n.prev
	} else {
		t.nodes[n.next].prev = n.prev
	}
	q.used -= n.size
}

// pop takes the oldest node out of a queue that is not empty.
func (t *table[T]) pop(q *queue) ref {
	r := q.oldest
	t.unlink(q, r)
	return r
}
