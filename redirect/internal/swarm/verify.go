package swarm

import (
	"errors"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
)

// A swarm may have 2500 signatures checked each second (an eighth as many with
// P-384), which is about a quarter of a core. A peer may send 10 forgeries a second.
const (
	signingCost  = time.Second / 2500
	signingBurst = 8000 * signingCost
	forgeryCost  = time.Second / 10
	forgeryBurst = 128 * forgeryCost
)

// Proof takes a hash or a signature from a flow's peer.
func (t *Table) Proof(f *flow.Flow, m *ppspp.Message) {
	s := f.Swarm
	if s.Truncated || m.Type == ppspp.SignedIntegrity && s.Signing.Over(t.Clock.Now, signingBurst) {
		return
	}
	before := s.Proofs.Work()
	err := s.Proofs.Offer(&f.Claims, *m)
	s.Signing.Add(t.Clock.Now, time.Duration(s.Proofs.Work()-before)*signingCost)
	if err != nil {
		t.reject(f, err)
	}
}

// Piece verifies a piece from a flow's peer, stores it, and gives it to those who wait.
func (t *Table) Piece(f *flow.Flow, n uint64, content []byte) {
	s := f.Swarm
	if err := t.verify(f, n, content); err != nil {
		t.reject(f, err)
		t.Fetches.Fail(f, n)
		return
	}
	if f.Trust != flow.Trusted && !t.confirm(f, n) {
		return
	}
	if n >= s.Edge {
		s.Edge, s.Advanced = n+1, t.Clock.Now
	}
	if short := s.Params.Format.ChunkSize - len(content); short > 0 {
		s.ShortPiece, s.ShortBy = n, short
	}

	reply := t.Store.Keep(s, f.Piece(n), content)
	t.Fetches.Finish(f, n, reply)
	if len(reply) == 0 {
		t.Unproven++
	} else if t.Outbox.Transport != nil {
		t.share(f, n, reply)
	}
	t.Fetches.Unpark(f)
}

func (t *Table) verify(f *flow.Flow, n uint64, content []byte) error {
	if f.Swarm.Truncated {
		return nil
	}
	err := f.Swarm.Proofs.Verify(&f.Claims, n, content)
	if err == nil && t.Store.Contradicts(f.Piece(n), content) {
		return ppspp.ErrConflict
	}
	return err
}

// reject counts a piece or signature that cannot be stored.
func (t *Table) reject(f *flow.Flow, err error) {
	switch {
	case errors.Is(err, ppspp.ErrConflict):
		t.conflict(f.Swarm)
	case errors.Is(err, ppspp.ErrUnproven):
		t.Unproven++
	case errors.Is(err, ppspp.ErrRefused):
		t.Rejected++
	case f.Neighbour != nil:
		t.Rejected++
		t.Outbox.Transport.Reject(f.Neighbour.Node)
		t.NeighbourFailed(f.Neighbour.Node)
	default:
		t.Rejected++
		f.Forgeries.Add(t.Clock.Now, forgeryCost)
		if f.Forgeries.Over(t.Clock.Now, forgeryBurst) {
			t.Forging(f)
		}
	}
}
