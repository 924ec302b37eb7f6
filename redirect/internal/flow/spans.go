package flow

import (
	"iter"
	"math/bits"
	"slices"
	"time"

	"slwcache/internal/ppspp"
)

const (
	// MaxSpans limits each of a flow's three lists.
	MaxSpans = 16
	// TimerInterval is how often deadlines are looked at. Closer ones share a span.
	TimerInterval = 40 * time.Millisecond
)

// Span is a set of pieces, among 64 in a row, with one deadline.
type Span struct {
	Base  uint64 // a multiple of 64
	Mask  uint64
	Due   time.Duration
	Tries int
}

// Numbers visits the pieces in order.
func (s Span) Numbers() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for m := s.Mask; m != 0; m &= m - 1 {
			if !yield(s.Base + uint64(bits.TrailingZeros64(m))) {
				return
			}
		}
	}
}

// Within returns the part of the mask that r covers.
func (s Span) Within(r ppspp.Range) uint64 {
	if r.Last < s.Base || r.First > s.Base+63 {
		return 0
	}
	low, high := max(r.First, s.Base)-s.Base, min(r.Last, s.Base+63)-s.Base
	return s.Mask & (^uint64(0) << low) & (^uint64(0) >> (63 - high))
}

// Spans lets a HAVE of a million pieces be checked against a flow's few open ones.
type Spans []Span

// Add notes piece n, and reports false if that would take more spans than limit.
func (l *Spans) Add(limit int, n uint64, due time.Duration) bool {
	base, bit := n&^63, uint64(1)<<(n&63)
	for i := len(*l) - 1; i >= 0; i-- {
		if s := &(*l)[i]; s.Base == base && s.Tries == 0 && (due-s.Due).Abs() < TimerInterval {
			s.Mask |= bit
			return true
		}
	}
	if len(*l) == limit {
		return false
	}
	*l = append(*l, Span{Base: base, Mask: bit, Due: due})
	return true
}

// Remove takes the pieces in r off the list, and reports whether there were
// any. If each is not nil, it gets them, and must leave the list alone.
func (l *Spans) Remove(r ppspp.Range, each func(n uint64)) (found bool) {
	for i := range *l {
		s := &(*l)[i]
		gone := Span{Base: s.Base, Mask: s.Within(r)}
		s.Mask &^= gone.Mask
		found = found || gone.Mask != 0
		if each != nil {
			for n := range gone.Numbers() {
				each(n)
			}
		}
	}
	if found {
		l.Compact()
	}
	return found
}

// First returns the piece in r that has been longest on the list.
func (l Spans) First(r ppspp.Range) (n uint64, found bool) {
	for _, s := range l {
		if mask := s.Within(r); mask != 0 {
			return s.Base + uint64(bits.TrailingZeros64(mask)), true
		}
	}
	return 0, false
}

// Has reports whether piece n is on the list.
func (l Spans) Has(n uint64) bool {
	_, found := l.First(Only(n))
	return found
}

// Compact drops the empty spans.
func (l *Spans) Compact() {
	*l = slices.DeleteFunc(*l, func(s Span) bool { return s.Mask == 0 })
}

// Everything covers every piece.
var Everything = ppspp.Range{Last: ^uint64(0)}

// Only covers piece n.
func Only(n uint64) ppspp.Range { return ppspp.Range{First: n, Last: n} }

// Extend adds piece n to a list of ranges.
func Extend(list []ppspp.Range, n uint64) []ppspp.Range {
	if last := len(list) - 1; last >= 0 && n != 0 && list[last].Last == n-1 {
		list[last].Last = n
		return list
	}
	return append(list, Only(n))
}
