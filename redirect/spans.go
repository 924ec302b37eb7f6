package redirect

import (
	"iter"
	"math/bits"
	"slices"
	"time"

	"slwcache/internal/ppspp"
)

// span is a set of pieces, among 64 in a row, with one deadline.
type span struct {
	base  uint64 // a multiple of 64
	mask  uint64
	due   time.Duration
	tries int
}

func (s span) numbers() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for m := s.mask; m != 0; m &= m - 1 {
			if !yield(s.base + uint64(bits.TrailingZeros64(m))) {
				return
			}
		}
	}
}

// within returns the part of s that r covers.
func (s span) within(r ppspp.Range) uint64 {
	if r.Last < s.base || r.First > s.base+63 {
		return 0
	}
	low, high := max(r.First, s.base)-s.base, min(r.Last, s.base+63)-s.base
	return s.mask & (^uint64(0) << low) & (^uint64(0) >> (63 - high))
}

// spans lets a HAVE of a million pieces be checked against a flow's few open ones.
type spans []span

// add notes piece n, and reports false if the list is full.
func (l *spans) add(n uint64, due time.Duration) bool { return l.addUpTo(maxSpans, n, due) }

func (l *spans) addUpTo(limit int, n uint64, due time.Duration) bool {
	base, bit := n&^63, uint64(1)<<(n&63)
	for i := len(*l) - 1; i >= 0; i-- {
		if s := &(*l)[i]; s.base == base && s.tries == 0 && (due-s.due).Abs() < timerStep {
			s.mask |= bit
			return true
		}
	}
	if len(*l) == limit {
		return false
	}
	*l = append(*l, span{base: base, mask: bit, due: due})
	return true
}

// remove takes the pieces in r off the list, and reports whether there were
// any. If each is not nil, it gets them, and must leave the list alone.
func (l *spans) remove(r ppspp.Range, each func(n uint64)) (found bool) {
	for i := range *l {
		s := &(*l)[i]
		gone := span{base: s.base, mask: s.within(r)}
		s.mask &^= gone.mask
		found = found || gone.mask != 0
		if each != nil {
			for n := range gone.numbers() {
				each(n)
			}
		}
	}
	if found {
		l.compact()
	}
	return found
}

// first returns the piece in r that has been longest on the list.
func (l spans) first(r ppspp.Range) (n uint64, found bool) {
	for _, s := range l {
		if mask := s.within(r); mask != 0 {
			return s.base + uint64(bits.TrailingZeros64(mask)), true
		}
	}
	return 0, false
}

func (l spans) has(n uint64) bool {
	_, found := l.first(only(n))
	return found
}

func only(n uint64) ppspp.Range { return ppspp.Range{First: n, Last: n} }

func (l *spans) compact() {
	*l = slices.DeleteFunc(*l, func(s span) bool { return s.mask == 0 })
}

var everything = ppspp.Range{Last: ^uint64(0)}

// extend adds piece n to a list of ranges.
func extend(list []ppspp.Range, n uint64) []ppspp.Range {
	if last := len(list) - 1; last >= 0 && n != 0 && list[last].Last == n-1 {
		list[last].Last = n
		return list
	}
	return append(list, ppspp.Range{First: n, Last: n})
}
