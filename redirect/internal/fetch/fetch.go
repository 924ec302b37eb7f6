// Package fetch makes many requests for a piece one. A request that is no hit
// goes upstream, waits for a fetch under way, or is parked until its peer is trusted.
package fetch

import (
	"slices"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/send"
	"slwcache/redirect/internal/store"
)

const (
	// MaxFetches limits the pieces that are on their way.
	MaxFetches = 32768
	// MaxWait is the longest that a request is held.
	MaxWait = time.Second

	maxWaiters        = 262144                 // requests that wait for a fetch
	maxEvictionSearch = 64                     // of the oldest fetches, for one that nobody waits for
	maxNeighbourSpans = 256                    // a neighbour asks for all its viewers, and acknowledges nothing
	clusterAllowance  = 100 * time.Millisecond // so that the hops and the peer's answer fit in MaxWait too
)

// Table is the fetches under way, and the requests that are held.
type Table struct {
	Overflows uint64 // fetches and waiters that found it full

	clock   *flow.Clock
	sender  *send.Sender
	outbox  *exchange.Outbox
	fetches *pieces.Fetches[*flow.Flow]
	parking []*flow.Flow
}

// New returns an empty table that answers and asks through sender.
func New(sender *send.Sender) *Table {
	return &Table{clock: sender.Clock, sender: sender, outbox: sender.Outbox, fetches: pieces.NewFetches[*flow.Flow](MaxFetches, maxWaiters)}
}

// Idle reports whether no timer has anything to do.
func (t *Table) Idle() bool { return t.fetches.Len()+len(t.parking) == 0 }

// Expected reports whether a piece is stored or on its way.
func (t *Table) Expected(id pieces.ID) bool {
	return t.sender.Store.Slots.Has(id) || t.fetches.Find(id) != nil
}

// Holds reports whether f's request for piece n is kept from its peer.
func (t *Table) Holds(f *flow.Flow, n uint64) bool {
	under := t.fetches.Find(f.Piece(n))
	return under != nil && slices.Contains(under.Waiters, f) || f.Parked.Has(n)
}

// Answer sends a stored piece, if the flow may have it. One that the kernel has
// searched for in vain was still on its way then, and so is no hit.
func (t *Table) Answer(f *flow.Flow, n uint64, searched bool) bool {
	if f.Trust != flow.Trusted || !t.sender.Stored(f, n) {
		return false
	}
	if searched {
		f.Swarm.Counts.Coalesced++
	} else {
		f.Swarm.Counts.Hits++
	}
	t.sender.Replied(f, n)
	return true
}

// Hold keeps a request until it can be answered. It reports false, having
// counted a miss, if the request must go upstream.
func (t *Table) Hold(f *flow.Flow, n uint64) bool {
	switch {
	case f.Trust != flow.Trusted:
		if t.Expected(f.Piece(n)) && t.park(f, n) {
			return true
		}
	case t.Wait(f, n), t.askOwner(f, n):
		return true
	}
	t.Miss(f, n)
	return false
}

// Miss notes that f's request for piece n goes upstream.
func (t *Table) Miss(f *flow.Flow, n uint64) {
	f.Counts().Misses++
	if f.Trust == flow.Trusted {
		t.await(f, n)
		t.start(f, n)
	}
}

// start begins a fetch. In a full table it replaces an old one that nobody waits for.
func (t *Table) start(owner *flow.Flow, n uint64) {
	id := owner.Piece(n)
	if t.fetches.Len() == MaxFetches && t.fetches.Find(id) == nil {
		t.Overflows++
		for old, i := t.fetches.Oldest(), 0; i < maxEvictionSearch; old, i = old.Newer(), i+1 {
			if len(old.Waiters) == 0 {
				t.fetches.End(old)
				break
			}
		}
	}
	t.fetches.Start(t.clock.Now, id, owner)
}

// Wait makes f wait for a fetch under way, if there is one that it may join.
func (t *Table) Wait(f *flow.Flow, n uint64) bool {
	under := t.fetches.Find(f.Piece(n))
	switch {
	case under == nil || !t.await(f, n):
	case t.fetches.Wait(under, f):
		return true
	case t.fetches.Leave(under, f): // a viewer that asks again has waited long enough
		f.Counts().Misses++
	case under.Owner != f:
		t.Overflows++
	}
	return false
}

// askOwner makes f wait for a piece from the neighbour that owns its group, if one does.
func (t *Table) askOwner(f *flow.Flow, n uint64) bool {
	owner, id := t.outbox.OwnerOf(f.Swarm, n), f.Piece(n)
	if owner == nil || t.fetches.Find(id) != nil || !t.await(owner, n) {
		return false
	}
	t.start(owner, n)
	if !t.Wait(f, n) {
		if under := t.fetches.Find(id); under != nil {
			t.fetches.End(under)
		}
		return false
	}
	t.outbox.Tell(owner, exchange.Want, n)
	return true
}

// await notes that f takes part in the fetch of piece n.
func (t *Table) await(f *flow.Flow, n uint64) bool {
	limit, now := flow.MaxSpans, t.clock.Now
	if f.Neighbour != nil {
		limit = maxNeighbourSpans
	}
	over := func(s flow.Span) bool { return s.Due+2*flow.TimerInterval < now }
	if len(f.Awaited) == limit || len(f.Awaited) > 0 && over(f.Awaited[0]) {
		f.Awaited = slices.DeleteFunc(f.Awaited, over)
	}
	return f.Awaited.Add(limit, n, now+MaxWait)
}

// Finish gives a piece that came by one flow to all who wait for it. Without a reply, they go upstream.
func (t *Table) Finish(from *flow.Flow, n uint64, reply []pieces.Part) {
	under := t.fetches.Find(from.Piece(n))
	if under == nil {
		return
	}
	t.fetches.End(under)
	fromNeighbour := from.Neighbour != nil
	for _, waiter := range under.Waiters {
		counts := waiter.Counts()
		switch {
		case len(reply) == 0 || waiter != from && !store.Fits(waiter, reply):
			t.goUpstream(waiter, n)
			continue
		case waiter == from:
			counts.Misses++
			continue
		case fromNeighbour && waiter.Neighbour == nil:
			counts.Hits++
			counts.NeighbourHits++
			fromNeighbour = false
		default:
			counts.Coalesced++
		}
		t.sender.Reply(waiter, n, reply)
		t.sender.Replied(waiter, n)
	}
}

func (t *Table) goUpstream(waiter *flow.Flow, n uint64) {
	waiter.Counts().Misses++
	t.sender.Ask(waiter, n)
}

// Fail makes the first waiter fetch a piece that f was to bring, and will not.
// The others keep their deadline.
func (t *Table) Fail(f *flow.Flow, n uint64) {
	switch under := t.fetches.Find(f.Piece(n)); {
	case under == nil || under.Owner != f:
	case len(under.Waiters) > 0:
		under.Owner = under.Waiters[0]
		t.fetches.Leave(under, under.Owner)
		t.goUpstream(under.Owner, n)
	default:
		t.fetches.End(under)
		// The group's owner may have left this fetch to us.
		if owner := t.outbox.OwnerOf(f.Swarm, n); owner != nil {
			t.outbox.Tell(owner, exchange.Lack, n)
		}
	}
}

// Withdraw ends all that the engine owes a flow within r. If the viewer still
// wants those pieces, the requests go upstream.
func (t *Table) Withdraw(f *flow.Flow, r ppspp.Range, wanted bool) {
	giveUp := func(n uint64) {
		if wanted {
			t.sender.Ask(f, n)
		}
	}
	f.Unacked.Remove(r, giveUp)
	f.Parked.Remove(r, func(n uint64) {
		f.Counts().Misses++
		giveUp(n)
	})
	f.Awaited.Remove(r, func(n uint64) {
		switch under := t.fetches.Find(f.Piece(n)); {
		case under == nil:
		case under.Owner == f:
			t.Fail(f, n)
		case t.fetches.Leave(under, f):
			f.Counts().Misses++
			giveUp(n)
		}
	})
}

// Expire ends the fetches that have taken too long, and sends their waiters upstream.
func (t *Table) Expire() {
	limit := MaxWait
	if t.outbox.Transport != nil {
		limit -= clusterAllowance
	}
	for under := t.fetches.Oldest(); under != nil && t.clock.Now-under.Started >= limit; under = t.fetches.Oldest() {
		t.Finish(under.Owner, under.ID.Number, nil)
	}
}

// park holds back a piece that we could supply to a flow that is not trusted
// yet. It reports false if the piece must go upstream, as the first does: that is the probe.
func (t *Table) park(f *flow.Flow, n uint64) bool {
	if t.clock.Now >= f.ProbeUntil {
		f.Probe, f.ProbeUntil = n, t.clock.Now+MaxWait
		return false
	}
	if !f.Parking {
		f.Parking = true
		t.parking = append(t.parking, f)
	}
	return n != f.Probe && f.Parked.Add(flow.MaxSpans, n, f.ProbeUntil)
}

// Unpark looks again at a flow's parked requests.
func (t *Table) Unpark(f *flow.Flow) {
	parked := f.Parked
	f.Parked = nil
	parked.Remove(flow.Everything, func(n uint64) {
		if !t.Answer(f, n, false) && !t.Hold(f, n) {
			t.sender.Ask(f, n)
		}
	})
}

// ExpireParked sends upstream the requests whose probe was not answered.
func (t *Table) ExpireParked() {
	t.parking = slices.DeleteFunc(t.parking, func(f *flow.Flow) bool {
		for i := range f.Parked {
			if span := &f.Parked[i]; span.Due <= t.clock.Now {
				for n := range span.Numbers() {
					t.Miss(f, n)
					t.sender.Ask(f, n)
				}
				span.Mask = 0
			}
		}
		f.Parked.Compact()
		f.Parking = len(f.Parked) > 0
		return !f.Parking
	})
}
