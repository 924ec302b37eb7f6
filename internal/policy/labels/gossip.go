package labels

import (
	"cmp"
	"maps"
	"slices"
)

// Stage says which of its three messages a node is sending.
type Stage int

// The stages, in order.
const (
	Advert  Stage = iota // Near, Fraction, and in Label the one held before this run
	Release              // Grants, which may be empty
	Choice               // Label
)

// Message is what a node tells the others.
type Message struct {
	From     string
	Stage    Stage
	Near     []string // the sender and its k-1 nearest
	Fraction float64  // summed distance to them: the sender's part of the lower bound
	Grants   map[string]int
	Label    int
}

// Gossip is what has been heard in one run: three messages of each member.
type Gossip struct {
	adverts  map[string]Message
	nearTo   map[string][]string // whose Near has this node
	released map[string]bool
	granted  map[string]int
	chosen   map[string]int
}

// NewGossip starts a run.
func NewGossip() *Gossip {
	return &Gossip{map[string]Message{}, map[string][]string{}, map[string]bool{}, map[string]int{}, map[string]int{}}
}

// Hear takes a member's message, or the node's own. A repeat changes nothing.
func (g *Gossip) Hear(m Message) {
	switch m.Stage {
	case Advert:
		if _, known := g.adverts[m.From]; known {
			return
		}
		g.adverts[m.From] = m
		for _, id := range m.Near {
			g.nearTo[id] = append(g.nearTo[id], m.From)
		}
	case Release:
		g.released[m.From] = true
		maps.Copy(g.granted, m.Grants)
	case Choice:
		g.chosen[m.From] = m.Label
	}
}

// rivals are the nodes that might label one of id's nearest, split into those
// whose turn comes before id's and after it.
func (g *Gossip) rivals(id string) (before, after []string) {
	own := g.adverts[id]
	var all []string
	for _, near := range own.Near {
		all = append(all, g.nearTo[near]...)
	}
	slices.Sort(all)
	for _, rival := range slices.Compact(all) {
		switch CompareTurns(g.adverts[rival], own) {
		case -1:
			before = append(before, rival)
		case 1:
			after = append(after, rival)
		}
	}
	return before, after
}

// CompareTurns orders adverts. The paper assumes that no two fractions are equal.
// Where they are, nodes that have a label go first, so that they keep it.
func CompareTurns(a, b Message) int {
	return cmp.Or(cmp.Compare(a.Fraction, b.Fraction), cmp.Compare(min(b.Label, 0), min(a.Label, 0)), cmp.Compare(a.From, b.From))
}
