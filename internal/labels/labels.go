// Package labels spreads pieces over cooperating caches, after Li and Simon,
// "Time-shifted TV in content centric networks". Each node has a label below k
// and keeps the pieces whose number modulo k is that label.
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

// Keeper is the node that keeps a piece for the table's owner.
func (t Table) Keeper(piece uint64) Peer { return t[piece%uint64(len(t))] }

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
			if missing--; missing == 0 {
				break
			}
		}
	}
	return table
}

// nearestFirst puts self before the others, even those at no distance.
func nearestFirst(self string, others []Peer) []Peer {
	peers := append([]Peer{{ID: self}}, others...)
	slices.SortFunc(peers[1:], func(a, b Peer) int {
		if a.Distance != b.Distance {
			return cmp.Compare(a.Distance, b.Distance)
		}
		return CompareFrom(self, a.ID, b.ID)
	})
	return peers
}
