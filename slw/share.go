package slw

import (
	"cmp"
	"math"
	"slices"
)

const (
	// Heat and demand fade to 1/e in this time, or, if that takes longer, in
	// the time of this many pieces: a few segments are too small a sample.
	memoryTicks  = 8 * second
	memoryPieces = 16
)

// plan measures every channel, shares out the capacity and places the windows.
func (s *sliding) plan() {
	ticks := float64(s.now - s.planned)
	s.planned, s.calls = s.now, 0
	s.short = s.short && s.now-s.missed < horizon
	looseDemand := s.overflow.account(ticks, s.now)
	for _, ch := range s.channels {
		if demand := ch.account(ticks, s.now); !ch.live {
			looseDemand += demand
		}
	}
	s.shareOut(looseDemand)
	for _, ch := range s.channels {
		if ch.live && ch.born > 0 {
			ch.place()
			ch.rank(s.windowed)
		}
		if ch.live && ch.learning(s.now) {
			ch.presume()
		}
	}
	s.disbandCold()
	s.forget(func(ch *channel) bool { return !ch.live && s.now-ch.heard > minPatience })
}

// account takes in what happened since the last plan, and returns the demand.
func (ch *channel) account(ticks float64, now tick) float64 {
	if ch.requested != 0 {
		ch.heard = now
	}
	keep := math.Exp(-ticks / memoryTicks)
	ch.demand = max(ch.demand+ch.requested, 0) * keep
	ch.breaks *= keep
	ch.late *= keep
	if ch.live && ch.born > 0 {
		ch.span += ticks
		ch.fade(max(keep, math.Exp(-float64(ch.births)/memoryPieces)))
		ch.measure()
	}
	ch.requested, ch.births = 0, 0
	ch.review(now)
	return ch.demand
}

// shareOut divides the capacity in proportion to demand. A channel takes no
// more than its Ω, and leaves the rest to the others; so the one nearest to its
// Ω goes first. The loose pieces count as one more channel, without a cap.
func (s *sliding) shareOut(looseDemand float64) {
	slices.SortFunc(s.channels, func(a, b *channel) int {
		return cmp.Compare(a.omega/(a.demand+1), b.omega/(b.demand+1))
	})
	const exact = 1 << 50 // so that rounding never shares out more than there is
	left, demand := float64(min(s.capacity, exact)), looseDemand
	for _, ch := range s.channels {
		if ch.live {
			demand += ch.demand
		}
	}
	for _, ch := range s.channels {
		ch.share, ch.head, ch.tail = 0, 0, 0
		if ch.live && ch.demand > 0 {
			ch.share = min(ch.omega, left*ch.demand/max(demand, ch.demand))
			left -= ch.share
			demand -= ch.demand
		}
	}
	s.looseShare = whole(left)
}

// whole rounds a size down, and keeps it in range.
func whole(size float64) int64 { return int64(min(max(size, 0), math.MaxInt64/2)) }
