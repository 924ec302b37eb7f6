// Package labels spreads pieces over cooperating caches, after Li and Simon,
// "Time-shifted TV in content centric networks". Each node has a label below k
// and owns the pieces whose number modulo k is that label.
//
// A Node knows only its own distances and the messages that it has heard. The
// outcome does not depend on the order in which they arrive. A change of members
// calls for a new run, with new Nodes and empty Gossip, which an Allocator sees to.
// There is no I/O here.
package labels

import (
	"cmp"
	"slices"
)

// None is the label of a node that has none yet.
const None = -1

// Peer is a member, and how far it is from the node that measured it.
type Peer struct {
	ID       string
	Distance float64
}

// Bound is the paper's limit on summed distance, as a multiple of the lower
// bound. It is proved for k of 3 or more; below that it is 1, the ideal.
func Bound(k int) float64 { return max(1, 1.5*float64(k)-2.5) }

// Table has the nearest holder of each label: the paper's CRT. The holder of a
// node's own label is itself, and that of a label that nobody has is a zero Peer.
type Table []Peer

// Owner is the nearest node that owns a piece.
func (t Table) Owner(piece uint64) Peer { return t[piece%uint64(len(t))] }

// Distance is the sum over all labels: the paper's rainbow distance.
func (t Table) Distance() (sum float64) {
	for _, p := range t {
		sum += p.Distance
	}
	return sum
}

// nearestHolders takes peers nearest first.
func nearestHolders(k int, peers []Peer, labelOf func(id string) (int, bool)) Table {
	table, missing := make(Table, k), k
	for _, p := range peers {
		if label, ok := labelOf(p.ID); ok && label >= 0 && label < k && table[label].ID == "" {
			table[label] = p
			missing--
			if missing == 0 {
				break
			}
		}
	}
	return table
}

// nearestFirst puts self before the others, even those at no distance.
func nearestFirst(self string, others []Peer) []Peer {
	type placed struct {
		tiePlace
		distance float64
	}
	order, sorted := tieOrderOf(self), make([]placed, len(others))
	for i, p := range others {
		sorted[i] = placed{order.place(p.ID), p.Distance}
	}
	slices.SortFunc(sorted, func(a, b placed) int {
		if a.distance != b.distance {
			return cmp.Compare(a.distance, b.distance)
		}
		return a.compare(b.tiePlace)
	})
	peers := append(make([]Peer, 0, 1+len(others)), Peer{ID: self})
	for _, p := range sorted {
		peers = append(peers, Peer{p.id, p.distance})
	}
	return peers
}
