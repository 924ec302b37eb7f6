package ppspplab

import (
	"slices"
	"sort"

	"slwcache/internal/ppspp"
)

// chunkSet is a set of chunks, as sorted ranges that do not touch.
type chunkSet []ppspp.Range

func only(number uint64) ppspp.Range { return ppspp.Range{First: number, Last: number} }

// from returns the index of the first range that ends at or after a chunk.
func (s chunkSet) from(number uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].Last >= number })
}

// overlaps reports whether any chunk of r is in the set.
func (s chunkSet) overlaps(r ppspp.Range) bool {
	i := s.from(r.First)
	return i < len(s) && s[i].First <= r.Last
}

// add adds a range, and returns the widest one that now contains it.
func (s *chunkSet) add(r ppspp.Range) ppspp.Range {
	first := s.from(max(r.First, 1) - 1)
	end := first
	for ; end < len(*s) && max((*s)[end].First, 1)-1 <= r.Last; end++ {
		r = ppspp.Range{First: min(r.First, (*s)[end].First), Last: max(r.Last, (*s)[end].Last)}
	}
	*s = slices.Replace(*s, first, end, r)
	return r
}
