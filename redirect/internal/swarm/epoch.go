package swarm

import (
	"math/bits"
	"math/rand/v2"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/flow"
)

// A neighbour may hold an earlier broadcast, whose pieces verify as well as
// ours. So all that a swarm holds between two emptyings is an epoch, and two
// gateways share pieces only once their epochs match: both have taken one
// signed root at one position, or one had nothing and has adopted the other's.
// Until then each sends the other a piece of every new group.

const (
	maxNeighbours   = 64  // that share one swarm
	maxRoots        = 256 // of the latest groups, by which epochs can be matched
	ownersAhead     = 64  // groups with whose owners we try to match, which covers any k up to that
	fileGroupHeight = 5   // a file has no signed groups, so it is shared out in runs of 32 pieces
)

// newEpoch starts an epoch, which matches no neighbour's.
func (t *Table) newEpoch(s *flow.Swarm) {
	if t.Outbox.Transport == nil {
		return
	}
	t.Outbox.Flush() // what is queued belongs to the last one
	if s.Neighbours == nil {
		s.Neighbours, s.Height = map[string]*flow.Flow{}, fileGroupHeight
	}
	s.Epoch, s.Roots = rand.Uint64()|1, nil
	for _, k := range s.Neighbours {
		k.Neighbour.Epoch = 0
	}
	for _, k := range s.Neighbours {
		t.Fetches.Withdraw(k, flow.Everything, true)
	}
}

// Neighbour returns the flow that stands for a node, and notes that it is in
// use. It returns nil if the swarm has too many.
func (t *Table) Neighbour(s *flow.Swarm, node string) *flow.Flow {
	k := s.Neighbours[node]
	if k == nil {
		if len(s.Neighbours) == maxNeighbours {
			return nil
		}
		k = &flow.Flow{Swarm: s, Neighbour: &flow.Neighbour{Node: node}, Trust: flow.Trusted}
		s.Neighbours[node] = k
	}
	k.Seen = t.Clock.Now
	return k
}

// NeighbourFailed finds others to fetch the pieces that a node was to bring.
func (t *Table) NeighbourFailed(node string) {
	for _, s := range t.byParams {
		if k := s.Neighbours[node]; k != nil {
			t.Fetches.Withdraw(k, flow.Everything, false)
		}
	}
}

// share notes the root of a piece that has joined the epoch, and sends a piece from upstream to its owner.
func (t *Table) share(from *flow.Flow, n uint64, reply []pieces.Part) {
	s := from.Swarm
	if noteRoot(s, n) {
		for ahead := range uint64(ownersAhead) {
			if node := t.Outbox.Transport.Owner(s.Group(n) + ahead); node != "" {
				t.Neighbour(s, node)
			}
		}
		for _, k := range s.Neighbours {
			if k.Neighbour.Epoch == 0 {
				t.Outbox.Piece(k, n, reply)
			}
		}
	}
	if owner := t.Outbox.OwnerOf(s, n); owner != nil && from.Neighbour == nil {
		t.Outbox.Piece(owner, n, reply)
	}
}

// noteRoot reports whether piece n is the first that we have of its group.
func noteRoot(s *flow.Swarm, n uint64) bool {
	span, hash := s.Proofs.RootOver(n)
	if !s.Params.Live {
		span.First = n >> s.Height << s.Height
		span.Last = span.First + 1<<s.Height - 1
	}
	if HasRoot(s, span, hash) {
		return false
	}
	if s.Roots == nil {
		s.Roots = make([]flow.Root, maxRoots)
	}
	s.Roots[slotOf(span)], s.Height = rootOf(span, hash), heightOf(span)
	return true
}

// HasRoot reports whether a group is one of the latest of the swarm's epoch.
func HasRoot(s *flow.Swarm, span ppspp.Range, hash []byte) bool {
	return s.Roots != nil && s.Roots[slotOf(span)] == rootOf(span, hash)
}

func rootOf(span ppspp.Range, hash []byte) flow.Root {
	r := flow.Root{Span: span}
	copy(r.Hash[:], hash)
	return r
}

func heightOf(span ppspp.Range) int  { return bits.Len64(span.Last - span.First) }
func slotOf(span ppspp.Range) uint64 { return span.First >> heightOf(span) % maxRoots }
