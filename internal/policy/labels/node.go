package labels

import (
	"cmp"
	"slices"
)

// Node is one member's part in one run of the allocation.
type Node struct {
	id          string
	k, previous int
	peers       []Peer // itself, then the others, nearest first
	next        Stage
	before      []string // the rivals that it waits for
}

// NewNode takes the label that the node had, or None, and every other member.
// IDs are distinct and not empty. k is brought within 1 and the number of
// members, so that every label has a holder.
func NewNode(id string, k, previous int, others []Peer) *Node {
	n := &Node{id: id, k: max(1, min(k, len(others)+1)), previous: previous, peers: nearestFirst(id, others)}
	if !n.valid(previous) {
		n.previous = None
	}
	return n
}

func (n *Node) valid(label int) bool { return label >= 0 && label < n.k }

// fraction is the summed distance if the nearest nodes all had different labels.
func (n *Node) fraction() float64 { return Table(n.peers[:n.k]).Distance() }

// Step returns the node's next message, unless it has to hear more first or is done.
func (n *Node) Step(g *Gossip) (m Message, ok bool) {
	m = Message{From: n.id, Stage: n.next}
	switch n.next {
	case Advert:
		m.Fraction, m.Label, ok = n.fraction(), n.previous, true
		for _, p := range n.peers[:n.k] {
			m.Near = append(m.Near, p.ID)
		}
	case Release:
		if len(g.adverts) < len(n.peers) {
			break
		}
		if n.before == nil {
			n.before, _ = g.rivals(n.id)
		}
		ok = !slices.ContainsFunc(n.before, func(id string) bool { return !g.released[id] })
		if ok {
			m.Grants = n.allocate(g)
		}
	case Choice:
		m.Label, ok = n.choose(g)
	}
	if ok {
		n.next++
	}
	return m, ok
}

// allocate is the paper's label allocation process. It grants nothing if two of
// the nearest already share a label. Otherwise old labels stay where they fit.
func (n *Node) allocate(g *Gossip) map[string]int {
	taken := make([]bool, n.k)
	var open, moving []string
	for _, p := range n.peers[:n.k] {
		switch label, ok := g.granted[p.ID]; {
		case !ok || !n.valid(label):
			open = append(open, p.ID)
		case taken[label]:
			return nil
		default:
			taken[label] = true
		}
	}
	grants := map[string]int{}
	for _, id := range open {
		if old := g.adverts[id].Label; n.valid(old) && !taken[old] {
			grants[id], taken[old] = old, true
		} else {
			moving = append(moving, id)
		}
	}
	for _, id := range moving {
		free := slices.Index(taken, false)
		grants[id], taken[free] = free, true
	}
	return grants
}

// choose gives a node that was granted nothing the label that is farthest from
// it, the rarest of several, or its old one if that is within the bound. Rivals
// choose in turn, or all those in one place would take the same label.
func (n *Node) choose(g *Gossip) (label int, ok bool) {
	if label, ok := g.granted[n.id]; ok {
		return label, true
	}
	if len(g.released) < len(n.peers) {
		return None, false
	}
	for _, id := range n.before {
		if _, ok := g.chosen[id]; !ok {
			return None, false
		}
	}
	labelOf := func(id string) (int, bool) {
		if slices.Contains(n.before, id) {
			return g.chosen[id], true
		}
		label, ok := g.granted[id]
		return label, ok
	}
	table := nearestHolders(n.k, n.peers[1:], labelOf)
	if n.previous != None && table.Distance()-table[n.previous].Distance <= Bound(n.k)*n.fraction() {
		return n.previous, true
	}
	holders := make([]int, n.k)
	for _, p := range n.peers[1:] {
		if l, ok := labelOf(p.ID); ok && n.valid(l) {
			holders[l]++
		}
	}
	for l, holder := range table {
		if cmp.Or(cmp.Compare(holder.Distance, table[label].Distance), cmp.Compare(holders[label], holders[l])) > 0 {
			label = l
		}
	}
	return label, true
}

// Table is the nearest holder of each label, among the choices heard so far.
func (n *Node) Table(g *Gossip) Table {
	return nearestHolders(n.k, n.peers, func(id string) (int, bool) {
		label, ok := g.chosen[id]
		return label, ok
	})
}
