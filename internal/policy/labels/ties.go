package labels

import (
	"cmp"
	"hash/crc32"
	"slices"
)

// On one campus most members are equally near, a case that the paper leaves open.

// CompareFrom orders equally near members, differently for each self. Were the
// order the same for all, all would lean on the same few.
func CompareFrom(self, a, b string) int {
	order := tieOrderOf(self)
	return order.place(a).compare(order.place(b))
}

// tieOrder is CompareFrom for sorting many, with one checksum for each.
type tieOrder uint32

type tiePlace struct {
	key uint32
	id  string
}

func tieOrderOf(self string) tieOrder { return tieOrder(crc32.ChecksumIEEE([]byte(self)) | 1) }

// place multiplies: the checksum is linear, so the product is what sets the orders apart.
func (o tieOrder) place(id string) tiePlace {
	return tiePlace{uint32(o) * crc32.ChecksumIEEE([]byte(id)), id}
}

func (a tiePlace) compare(b tiePlace) int {
	if a.key != b.key {
		return cmp.Compare(a.key, b.key)
	}
	return cmp.Compare(a.id, b.id)
}

func labelIn(labels map[string]int, id string) int {
	if label, ok := labels[id]; ok {
		return label
	}
	return None
}

// SetPreviousLabels takes the members' labels of the last run, before the first Step.
// If k or more are the very nearest, it picks those whose labels differ already. It
// leaves lesser ties alone: there, a choice that varies moves more than it saves.
func (n *Node) SetPreviousLabels(held map[string]int) {
	end := 1
	for end < len(n.peers) && n.peers[end].Distance == n.peers[1].Distance {
		end++
	}
	if end <= n.k {
		return
	}
	self, tied := n.peers[:1], n.peers[1:end]
	order, covered := n.rank(held, self, tied)
	if covered < n.k && len(held) > 0 {
		// Some must take a label that nobody has, and all should pick the same
		// ones: so go by ID, and allow that this node is one of them.
		slices.SortFunc(tied, byID)
		shared, _ := n.rank(held, nil, slices.SortedFunc(slices.Values(n.peers[:end]), byID))
		if i := slices.Index(shared, self[0]); i < n.k {
			order = slices.Delete(shared, i, i+1)
		} else {
			order, _ = n.rank(held, self, tied)
		}
	}
	copy(tied, order)
}

func byID(a, b Peer) int { return cmp.Compare(a.ID, b.ID) }

// rank puts first those that add a label to the ones of sure, then those with
// none, then the rest backwards. It also counts the labels of them all.
func (n *Node) rank(held map[string]int, sure, tied []Peer) (order []Peer, labels int) {
	covered := map[int]bool{}
	var unlabelled, repeated []Peer
	for i, p := range slices.Concat(sure, tied) {
		label := labelIn(held, p.ID)
		switch {
		case i < len(sure):
		case !n.valid(label):
			unlabelled = append(unlabelled, p)
		case covered[label]:
			repeated = append(repeated, p)
		default:
			order = append(order, p)
		}
		if n.valid(label) {
			covered[label] = true
		}
	}
	slices.Reverse(repeated)
	return slices.Concat(order, unlabelled, repeated), len(covered)
}
