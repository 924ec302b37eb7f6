package slw

import (
	"math"
	"math/bits"
	"time"
)

// rank orders cohorts for eviction, lowest first. Zero expects no more hits.
type rank uint16

const (
	// inWindow is added to the rank of an age inside its channel's window.
	inWindow rank = 512
	ranks         = 2 * inWindow
)

// rankOf puts hits per piece and tick on a scale of 16 steps to a doubling.
func rankOf(hitRate float64) rank {
	const minBits = (1023 - 18) << 4 // the leading bits of 2^-18
	if hitRate <= 0 {
		return 0
	}
	return rank(min(max(int(math.Float64bits(hitRate)>>48)-minBits, 1), int(inWindow)-1))
}

// ladder has a queue for each rank, of the cohorts that hold a piece.
type ladder struct {
	rungs    [ranks]queue
	occupied [ranks / 64]uint64
	lowest   rank // no lower rung is occupied
	ranked   bool // whether the cohorts are filed by their age in this tick
	moving   []uint32
}

func (cs *cohorts) file(i uint32, k rank) {
	cs.all[i].rank = k
	cs.enqueue(&cs.rungs[k], byRank, i)
	cs.occupied[k/64] |= 1 << (k % 64)
	cs.lowest = min(cs.lowest, k)
}

func (cs *cohorts) unfile(i uint32) {
	k := cs.all[i].rank
	cs.dequeue(&cs.rungs[k], byRank, i)
	if cs.rungs[k].first == 0 {
		cs.occupied[k/64] &^= 1 << (k % 64)
	}
}

// rerank slides every window by one offset: the cohorts have aged, so some
// have entered at the head and some have left at the tail.
func (s *sliding) rerank() {
	s.ranked = true
	s.moving = s.moving[:0]
	for w, word := range s.occupied {
		for ; word != 0; word &= word - 1 {
			for i := s.rungs[w*64+bits.TrailingZeros64(word)].first; i != 0; i = s.all[i].links[byRank].next {
				if c := &s.all[i]; c.channel.rankAt(s.now-c.born) != c.rank {
					s.moving = append(s.moving, i)
				}
			}
		}
	}
	for _, i := range s.moving {
		s.unfile(i)
		s.file(i, s.all[i].channel.rankAt(s.now-s.all[i].born))
	}
}

// weakest returns the lowest cohort that holds a piece, or all[0].
func (s *sliding) weakest() *cohort {
	if !s.ranked {
		s.rerank()
	}
	if i := s.rungs[s.lowest].first; i != 0 {
		return &s.all[i]
	}
	for w := s.lowest / 64; w < ranks/64; w++ {
		if word := s.occupied[w]; word != 0 {
			s.lowest = w*64 + rank(bits.TrailingZeros64(word))
			return &s.all[s.rungs[s.lowest].first]
		}
	}
	s.lowest = ranks - 1
	return &s.all[0]
}

// victim returns the piece to evict next, and the rank that a live piece must
// beat to take its place. Something must be held.
func (s *sliding) victim() (ref, rank) {
	if !s.short {
		return s.leastRecent(), 0
	}
	lru := s.last(recent)
	if r := s.last(stale); r != stale {
		if lru != recent && s.idle(s.entries[lru].home) > s.idle(s.entries[r].home) {
			return lru, 0
		}
		return r, 0
	}
	c := s.weakest()
	switch {
	case lru == recent:
		return c.held, c.rank
	case c.held == 0:
		return lru, 0
	case c.rank == 0 && s.idle(c.seen) >= s.idle(s.entries[lru].home):
		return c.held, 0
	case s.looseUsed > s.looseShare:
		return lru, 0
	case c.rank%inWindow > rankOf(1/float64(s.idle(s.entries[lru].home)+1)):
		return lru, 0 // the cohort expects a hit in less time than this has lain idle
	}
	return c.held, c.rank
}

// leastRecent returns the piece that lru would evict.
func (s *sliding) leastRecent() ref {
	c := &s.all[s.idlest.first]
	victim, idle := c.held, s.idle(c.seen)
	for _, list := range [...]ref{recent, stale} {
		if r := s.last(list); r != list && (victim == 0 || s.idle(s.entries[r].home) >= idle) {
			victim, idle = r, s.idle(s.entries[r].home)
		}
	}
	return victim
}

// next keeps the clock going, as a part may get no requests of its own.
func (s *sliding) next(now time.Duration) (victim ref, dead tick) {
	if !s.within(now) {
		s.calls++
		s.advance(now)
	}
	victim, _ = s.victim()
	if home := s.entries[victim].home; home >= loose && (s.last(stale) != stale || s.idle(home) > horizon) {
		dead = s.idle(home)
	}
	return victim, dead
}

// idle returns the ticks since a last use, with or without the loose mark.
func (s *sliding) idle(lastUse tick) tick { return (s.now - lastUse) &^ loose }
