package swarm

import (
	"time"

	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
)

// A live source that restarts under the same key reuses its piece numbers, and
// the old pieces still carry good signatures. So a live flow is answered only
// once its peer is known to carry the broadcast that we hold: either it has
// announced our newest piece, or it has sent one piece that agrees with ours.
// Until then, what it sends is not stored either.

// A live swarm that has brought no new piece for so long is emptied
const (
	MaxStall = 5 * time.Second  // as soon as an unconfirmed peer delivers
	MaxQuiet = 30 * time.Second // as soon as a flow opens
)

// Join gives a new flow its first level of trust.
func (t *Table) Join(f *flow.Flow) {
	s := f.Swarm
	// After a long silence, a new broadcast may have overtaken the old one unseen.
	if s.Params.Live && s.Edge != 0 && t.Clock.Now-s.Advanced > MaxQuiet {
		t.startOver(s)
	}
	f.MustReach = s.Edge
	if !s.Params.Live || s.Edge == 0 {
		f.Trust = flow.Trusted
	}
}

// Have takes a HAVE from the flow's peer.
func (t *Table) Have(f *flow.Flow, r ppspp.Range) {
	switch {
	case f.Trust >= flow.Unconfirmed:
	case r.Last >= f.MustReach-1:
		t.setTrust(f, flow.Trusted)
	default:
		f.Trust = flow.Behind
	}
}

// FirstRequest ends the wait for the peer's announcements.
func (t *Table) FirstRequest(f *flow.Flow) {
	// Silence tells nothing against a peer, unless we may have missed a HAVE.
	if f.Trust == flow.Unknown && !t.Kernel.Lossy() {
		t.setTrust(f, flow.Trusted)
	} else {
		f.Trust = flow.Unconfirmed
	}
}

// confirm takes a verified piece from a peer that is not trusted yet. It reports
// whether the piece may join those that we hold.
func (t *Table) confirm(f *flow.Flow, n uint64) bool {
	s := f.Swarm
	isProbe := f.ProbeUntil != 0 && n == f.Probe
	switch {
	case s.Edge == 0:
	case isProbe && t.Fetches.Expected(f.Piece(n)):
	case t.Clock.Now-s.Advanced > MaxStall:
		// Ours has stopped and this one is running.
		t.startOver(s)
	case f.Trust == flow.Disputed || n+1 < s.Edge:
		if isProbe { // nothing is left to compare it with
			f.ProbeUntil = 0
			t.Fetches.Unpark(f)
		}
		return false
	}
	t.setTrust(f, flow.Trusted)
	return true
}

// conflict handles two signed roots at one position. We cannot tell which
// broadcast is the current one, so nothing held is served again.
func (t *Table) conflict(s *flow.Swarm) {
	t.Conflicts++
	if t.Clock.Now >= t.nextWarning {
		t.nextWarning = t.Clock.Now + time.Minute
		t.Log.Warn().Str("swarm", s.Name()).Msg("two signed versions of one piece: dropped the channel's pieces")
	}
	t.startOver(s)
}

// startOver drops a swarm's pieces, and trusts none of its peers until they are confirmed again.
func (t *Table) startOver(s *flow.Swarm) {
	t.empty(s)
	for f := range s.Flows {
		if s.Params.Live {
			t.setTrust(f, flow.Disputed)
			f.ProbeUntil = 0
		}
		t.Fetches.Withdraw(f, flow.Everything, true)
	}
}

func (t *Table) setTrust(f *flow.Flow, level flow.Trust) {
	changed := (f.Trust == flow.Trusted) != (level == flow.Trusted)
	f.Trust = level
	if changed && t.Kernel.Set(f) != nil {
		// Without an entry the kernel answers nothing, which is safe.
		t.Kernel.Remove(f)
	}
}
