package timeshift

import (
	"cmp"
	"slices"
	"time"
)

// decide ends an interval. L takes what viewers occupy, and then lets one window
// of each programme grow, best score first and L1 before L2.
// S and the scores are cleared.
func (c *Cache) decide() {
	for p, s := range c.scores {
		if s.current == 0 {
			delete(c.scores, p)
		} else {
			c.scores[p] = score{last: s.current, hops: s.hops}
		}
	}
	room := c.config.Capacity
	var candidates []*Window
	for _, w := range c.windows {
		w.part, w.score, w.allotment = spare, c.scores[w.programme].last, w.occupiedBytes()
		if w.Copy() {
			w.allotment = 0 // its viewers can turn to the peer
		}
		room -= w.allotment
		if w.score > 0 && len(w.pieces) > 0 && (c.config.Mode != CfS || !w.Copy()) {
			candidates = append(candidates, w)
		}
	}
	slices.SortStableFunc(candidates, func(a, b *Window) int { return compareWorth(b, a) })
	grown := map[Programme]bool{}
	for _, w := range candidates {
		unoccupied := w.bytes - w.allotment
		if grown[w.programme] || room <= 0 || unoccupied > room {
			continue
		}
		extra := min(unoccupied+w.growth(), room)
		w.part, grown[w.programme] = growing, true
		w.allotment += extra
		room -= extra
	}
}

// compareWorth is negative if a is worth less than b. Three things count before
// the score. A copy saves the origin nothing. A repeat serves the few latecomers,
// who would then occupy the room that the next programme needs. A window without
// its beginning cannot serve those who start there.
func compareWorth(a, b *Window) int {
	return cmp.Or(compareFlaw(a.Copy(), b.Copy()),
		compareFlaw(a.repeat, b.repeat), compareFlaw(a.slid, b.slid), cmp.Compare(a.score, b.score))
}

func compareFlaw(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// claim is why a window's oldest piece is kept. The weakest goes first.
type claim int

const (
	idleCopy claim = iota // a peer keeps it, and nobody needs it here
	dropped
	usefulCopy // in L2: a peer keeps it, but it is popular or awaited here
	surplus    // behind all viewers of a sliding window, or beyond the allotment
	allotted
	onTrial // in S
	occupied
)

func (w *Window) claim() claim {
	own := w.claimAlone()
	switch {
	case own == occupied && (w.head-w.pieces[0].to < transit || !w.duplicate):
		return occupied
	case w.duplicate && own > surplus:
		return usefulCopy
	case w.duplicate:
		return idleCopy
	case w.owner != nil: // what it had before a peer took over
		return min(own, surplus)
	}
	return own
}

func (w *Window) claimAlone() claim {
	switch {
	case w.pieces[0].to > w.rear():
		return occupied
	case w.part == partS:
		return onTrial
	case w.part == growing && w.bytes <= w.allotment:
		return allotted
	case w.part == growing || len(w.viewers) > 0:
		return surplus
	}
	return dropped
}

// Evict gives up the piece with the weakest claim, for an owner whose memory others
// share, and reports whether there was one. It spares the last stretch of each
// window that is still fed and has called SpareTail.
func (c *Cache) Evict(spare time.Duration) bool {
	w := victim(slices.DeleteFunc(slices.Clone(c.holding), func(w *Window) bool { return w.tail && !w.finished && w.head-w.pieces[0].to < spare }))
	if w != nil {
		c.evictOldest(w)
	}
	return w != nil
}

// victim is the window that loses its oldest piece next, or nil of none.
func victim(holding []*Window) *Window {
	if len(holding) == 0 {
		return nil
	}
	victim, weakest := holding[0], holding[0].claim()
	for _, w := range holding[1:] {
		if claim := w.claim(); claim < weakest || claim == weakest && claim != occupied && goesBefore(w, victim, claim) {
			victim, weakest = w, claim
		}
	}
	if weakest == occupied {
		return leastHarm(holding)
	}
	return victim
}

func goesBefore(a, b *Window, both claim) bool {
	// Of two dropped windows the older is staler; of two in use it is the longer.
	age := cmp.Compare(a.number, b.number)
	if both != dropped {
		age = -age
	}
	return cmp.Or(compareWorth(a, b), age) < 0
}

// leastHarm chooses among occupied windows: that whose oldest piece the fewest
// viewers need, and then the largest, as a long pause makes it.
func leastHarm(holding []*Window) (victim *Window) {
	fewest := 0
	for _, w := range holding {
		harmed := 0
		for _, v := range w.viewers {
			if v.position < w.pieces[0].to {
				harmed++
			}
		}
		if victim == nil || harmed < fewest || harmed == fewest && w.bytes > victim.bytes {
			victim, fewest = w, harmed
		}
	}
	return victim
}

func (c *Cache) evictOldest(w *Window) {
	size := w.pieces[0].size
	if w.part == growing || w.duplicate {
		w.part = spare // it has reached its limit, and slides from here on
	}
	w.pieces, w.slid = w.pieces[1:], true
	w.checkOldest()
	w.bytes -= size
	c.used -= size
	c.pieces--
	if len(w.pieces) == 0 {
		w.pieces = nil
		c.holding = without(c.holding, w)
		c.forgetIfDone(w)
	}
	w.evict()
}
