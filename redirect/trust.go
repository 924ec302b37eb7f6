package redirect

import (
	"bytes"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// A live source that restarts under the same key reuses its piece numbers, and
// the old pieces still carry good signatures. So a live flow is answered only
// once its peer is known to carry the broadcast that we hold: either it has
// announced our newest piece, or it has sent one piece that agrees with ours.
// Until then, what it sends is not stored either.

type trustLevel uint8

const (
	unknown trustLevel = iota // the peer has announced nothing yet
	behind                    // it has announced less than we hold
	doubted                   // it must send a piece that we have, or our next one
	suspect                   // two broadcasts are about, so only the first will do
	trusted
)

type trust struct {
	level      trustLevel
	mustReach  uint64 // the swarm's edge when the flow opened
	probe      uint64 // the piece asked of the peer as a test
	probeUntil time.Duration
}

// weigh gives a new flow its first level of trust.
func (e *Engine) weigh(f *flow) {
	s := f.swarm
	// After a long silence, a new broadcast may have overtaken the old one unseen.
	if s.params.Live && s.edge != 0 && e.now-s.advanced > quietLimit {
		e.startOver(s)
	}
	f.mustReach = s.edge
	if !s.params.Live || s.edge == 0 {
		f.level = trusted
	}
}

// peerHas weighs a HAVE from the flow's peer.
func (e *Engine) peerHas(f *flow, r ppspp.Range) {
	switch {
	case f.level >= doubted:
	case r.Last >= f.mustReach-1:
		e.setTrust(f, trusted)
	default:
		f.level = behind
	}
}

// settle ends the wait for announcements, at the viewer's first request.
func (e *Engine) settle(f *flow) {
	switch f.level {
	case unknown:
		// Silence tells nothing against a peer, unless we may have missed its word.
		if f.level = doubted; !e.mirror.lossy() {
			e.setTrust(f, trusted)
		}
	case behind:
		f.level = doubted
	}
}

// park holds back a piece that we could supply to a doubted flow. It reports
// false if the piece must go upstream, as the first does: that is the probe.
func (e *Engine) park(f *flow, n uint64) bool {
	if e.now >= f.probeUntil {
		f.probe, f.probeUntil = n, e.now+waitLimit
		return false
	}
	e.startTimer(f)
	return n != f.probe && f.parked.add(n, f.probeUntil)
}

// vouch weighs a verified piece from a peer that is not trusted yet. It reports
// whether the piece may join those that we hold.
func (e *Engine) vouch(f *flow, n uint64) bool {
	s, id := f.swarm, f.piece(n)
	isProbe := f.probeUntil != 0 && n == f.probe
	switch {
	case s.edge == 0:
	case isProbe && (e.store.Has(id) || e.fetches.Find(id) != nil):
	case e.now-s.advanced > stalledLimit:
		// Ours has stopped and this one is running.
		e.startOver(s)
	case f.level == suspect || n+1 < s.edge:
		if isProbe { // nothing is left to compare it with
			f.probeUntil = 0
			e.unpark(f)
		}
		return false
	}
	e.setTrust(f, trusted)
	return true
}

// contradicts reports whether we hold other content under a piece's number.
// The store may outlast the pool's memory of the roots.
func (e *Engine) contradicts(id pieces.ID, content []byte) bool {
	if e.parts = e.store.Get(e.parts[:0], id); len(e.parts) == 0 {
		return false
	}
	last := e.parts[len(e.parts)-1]
	return !bytes.Equal(last.Data[last.Stamp+8:], content)
}

// unpark looks again at what a flow was made to wait for.
func (e *Engine) unpark(f *flow) {
	parked := f.parked
	f.parked = nil
	parked.remove(everything, func(n uint64) {
		if !e.answer(f, n, false) && !e.hold(f, n) {
			e.ask(f, n)
		}
	})
}

// conflict handles two signed roots at one position. We cannot tell which
// broadcast is the current one, so nothing held is served again.
func (e *Engine) conflict(s *swarm) {
	e.totals.Conflicts++
	if e.now >= e.nextWarning {
		e.nextWarning = e.now + time.Minute
		e.cfg.Log.Warn().Str("swarm", s.name()).Msg("two signed versions of one piece: dropped the channel's pieces")
	}
	e.startOver(s)
}

// startOver drops a swarm's pieces, and doubts every peer again.
func (e *Engine) startOver(s *swarm) {
	e.empty(s)
	for f := range s.flows {
		if s.params.Live {
			e.setTrust(f, suspect)
			f.probeUntil = 0
		}
		e.withdraw(f, everything, true)
	}
}

func (e *Engine) setTrust(f *flow, level trustLevel) {
	changed := (f.level == trusted) != (level == trusted)
	f.level = level
	if changed && e.mirror.set(f) != nil {
		// Without an entry the kernel answers nothing, which is safe.
		e.mirror.remove(f)
	}
}
