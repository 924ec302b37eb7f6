package sim

import "math/bits"

const (
	pageLength = 64 * 64
	pageBytes  = 576 // as the allocator rounds it
)

// page has a bit for each of 4096 positions.
type page struct {
	used  uint64 // which words are not zero
	words [64]uint64
}

func highest(word uint64) uint64 { return uint64(bits.Len64(word)-1) & 63 }

// positions is a set of places in a trace, which count from 1. Each operation
// takes a few steps, and a page with no member takes no memory.
type positions struct {
	pages []*page
	index *positions // the pages in use, page 0 aside
	spare *page
}

// positionsBytes is the most that a set of so many members takes.
func positionsBytes(members, requests int64) int64 {
	pages := requests/pageLength + 1
	return min(members, pages)*pageBytes + pages*16
}

func (s *positions) add(at uint64) {
	n := at / pageLength
	if n >= uint64(len(s.pages)) || s.pages[n] == nil {
		s.open(n)
	}
	p := s.pages[n]
	p.used |= 1 << (at / 64 % 64)
	p.words[at/64%64] |= 1 << (at % 64)
}

func (s *positions) open(n uint64) {
	for uint64(len(s.pages)) <= n {
		s.pages = append(s.pages, nil)
	}
	if s.spare == nil {
		s.spare = new(page)
	}
	s.pages[n], s.spare = s.spare, nil
	if n == 0 {
		return
	}
	if s.index == nil {
		s.index = new(positions)
	}
	s.index.add(n)
}

// remove reports whether the position was a member.
func (s *positions) remove(at uint64) bool {
	n, w := at/pageLength, at/64%64
	if n >= uint64(len(s.pages)) || s.pages[n] == nil {
		return false
	}
	p := s.pages[n]
	if p.words[w]&(1<<(at%64)) == 0 {
		return false
	}
	p.words[w] &^= 1 << (at % 64)
	if p.words[w] != 0 {
		return true
	}
	p.used &^= 1 << w
	if p.used == 0 {
		s.pages[n], s.spare = nil, p
		if n != 0 {
			s.index.remove(n)
		}
	}
	return true
}

// upTo returns the greatest member that is not over a limit, or 0.
func (s *positions) upTo(limit uint64) uint64 {
	n := limit / pageLength
	if n < uint64(len(s.pages)) && s.pages[n] != nil {
		p, w := s.pages[n], limit/64%64
		if word := p.words[w] & (2<<(limit%64) - 1); word != 0 {
			return limit&^63 + highest(word)
		}
		if used := p.used & (1<<w - 1); used != 0 {
			return n*pageLength + p.last(used)
		}
	}
	if n == 0 || len(s.pages) == 0 {
		return 0
	}
	if s.index == nil {
		n = 0
	} else {
		n = s.index.upTo(n - 1)
	}
	if p := s.pages[n]; p != nil {
		return n*pageLength + p.last(p.used)
	}
	return 0
}

// last returns the greatest member in the given words.
func (p *page) last(used uint64) uint64 {
	w := highest(used)
	return w*64 + highest(p.words[w])
}
