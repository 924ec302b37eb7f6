package slw

import (
	"cmp"
	"math"
	"slices"
	"time"

	"slwcache/pieces"
)

// part is a policy that shares its memory with another.
type part interface {
	Resizable
	books() *ledger
	expel(ref)
	// next returns the piece to evict first and, if nobody is expected to ask
	// for it again, how long it has lain idle. Something must be held.
	next(now time.Duration) (victim ref, dead tick)
}

// split is CfE of Wauters et al. for live pieces: L1 holds the node's own
// pieces, and L2 the hottest of the others. Each is a whole policy, whose
// capacity is what the other leaves. A piece stays in the part that admitted it.
type split struct {
	l1, l2    part
	own       func(pieces.ID) bool
	capacity  int64
	copies    float64 // Config.Copies
	copyShare int64
}

func newSplit(cfg Config, newPart func(Config) part) *split {
	cfg.Pieces = 0 // how they divide between the parts is not known
	return &split{
		l1: newPart(cfg), l2: newPart(cfg), own: cfg.Own, capacity: cfg.Capacity,
		copyShare: whole(cfg.Copies * float64(cfg.Capacity)), copies: cfg.Copies,
	}
}

// sort returns the part that a piece belongs in today, and the other.
func (s *split) sort(id pieces.ID) (home, other part) {
	if s.own(id) {
		return s.l1, s.l2
	}
	return s.l2, s.l1
}

func (s *split) Request(now time.Duration, id pieces.ID) bool {
	home, other := s.sort(id)
	switch {
	case other.books().sizeOf(id) > 0:
		return other.Request(now, id)
	case home == s.l2 && s.copies == 0:
		return false
	}
	return home.Request(now, id)
}

func (s *split) Admit(now time.Duration, id pieces.ID, size int64) bool {
	home, other := s.sort(id)
	for _, p := range [...]part{home, other} {
		if held := p.books().sizeOf(id); held > 0 {
			if held == size {
				return true
			}
			p.expel(p.books().find(id))
		}
	}
	if size < 1 || size > s.capacity || home == s.l2 && s.copies == 0 {
		return false
	}
	for size > s.capacity-s.Used() {
		if !s.reclaim(now, home, other, size) {
			break // what is still lacking must come from the piece's own part
		}
	}
	home.books().capacity = s.capacity - other.Used()
	admitted := home.Admit(now, id, size)
	other.books().capacity = s.capacity - home.Used()
	return admitted
}

// reclaim evicts one piece whose memory home may have without a contest of ranks.
func (s *split) reclaim(now time.Duration, home, other part, size int64) bool {
	if other.Used() == 0 {
		return false
	}
	victim, dead := other.next(now)
	if home.Used() > 0 {
		if ours, longer := home.next(now); longer > dead {
			home.expel(ours)
			return true
		}
	}
	if dead > 0 || s.owes(other, size) || s.strayed(other, victim) {
		other.expel(victim)
		return true
	}
	return false
}

// owes reports whether a part must give way to a piece of the other.
func (s *split) owes(p part, size int64) bool {
	if p == s.l1 {
		return size <= s.copyShare-s.l2.Used()
	}
	return p.Used() > s.copyShare || size > s.capacity-p.Used()
}

// strayed reports whether Own has changed its answer since a piece was admitted.
func (s *split) strayed(p part, r ref) bool {
	home, _ := s.sort(p.books().entries[r].id())
	return home != p
}

func (s *split) SetCapacity(now time.Duration, capacity int64) {
	s.capacity = max(capacity, 0)
	s.copyShare = whole(s.copies * float64(s.capacity))
	for s.Used() > s.capacity {
		giver, other := s.l1, s.l2
		if s.l2.Used() > s.copyShare || s.l1.Used() == 0 {
			giver, other = other, giver
		}
		victim, dead := giver.next(now)
		if other.Used() > 0 {
			if theirs, longer := other.next(now); longer > dead {
				giver, victim = other, theirs
			}
		}
		giver.expel(victim)
	}
	s.l1.books().capacity = s.capacity - s.l2.Used()
	s.l2.books().capacity = s.capacity - s.l1.Used()
}

func (s *split) Remove(id pieces.ID) {
	s.l1.Remove(id)
	s.l2.Remove(id)
}

func (s *split) Drop(ch pieces.Channel) {
	s.l1.Drop(ch)
	s.l2.Drop(ch)
}

func (s *split) Used() int64 { return s.l1.Used() + s.l2.Used() }

func (s *split) Windows(now time.Duration) []Window {
	both := slices.Concat(s.l1.Windows(now), s.l2.Windows(now))
	slices.SortStableFunc(both, func(a, b Window) int { return cmp.Compare(a.Channel, b.Channel) })
	merged, left := both[:0], s.capacity
	for _, w := range both {
		// The parts plan at different times, so both may count on spare memory.
		w.Share = min(w.Share, left)
		left -= w.Share
		if last := len(merged) - 1; last >= 0 && merged[last].Channel == w.Channel {
			merged[last] = merged[last].with(w)
		} else {
			merged = append(merged, w)
		}
	}
	return merged
}

// with adds a channel's copies to its own pieces, whose ages it keeps if they
// have a window.
func (w Window) with(copies Window) Window {
	if !w.Sliding {
		w.Sliding, w.Head, w.Tail, w.Lags = copies.Sliding, copies.Head, copies.Tail, copies.Lags
		w.Rate, w.Audience = copies.Rate, copies.Audience
	}
	w.Pieces += copies.Pieces
	w.Used += copies.Used
	w.Share += copies.Share
	w.Omega += min(copies.Omega, math.MaxInt64-w.Omega)
	return w
}
