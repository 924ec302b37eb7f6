package labels

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
)

// Member is one life of a node: Boot differs each time that it starts.
type Member struct {
	Peer
	Boot uint64
	K    int // as it is configured
}

// Run names a run of the allocation. A node's numbers only rise, so it never
// takes part in the same run twice, even if a set of members recurs.
type Run struct {
	Number  uint64
	Members uint64 // a digest of their IDs, boots and k
}

// Report is all that a node has said in its latest run. A later one replaces it,
// so reports may be lost, repeated or reordered.
type Report struct {
	Run      Run
	Stage    Stage // the last one reached
	Label    int   // the previous one until the Choice
	Previous int
	Fraction float64
	Near     []int // places among the members, sorted by ID
	Grants   []int // for each of Near, a label or None; empty before the Release
}

func (r Report) after(old Report) bool {
	return cmp.Or(cmp.Compare(r.Run.Number, old.Run.Number), cmp.Compare(r.Stage, old.Stage)) > 0
}

// Allocator is one node's part in run after run. Nodes that disagree on the
// members are in different runs, which end only once they agree.
type Allocator struct {
	self    Member
	members []Member // itself too, by ID
	reports map[string]Report
	own     Report
	node    *Node
	gossip  *Gossip
	forgot  bool // a run is due, even if the member is back already

	labels      map[string]int // of the last run that ended, less those who have gone
	k           int
	settled     bool
	home, homeK int // its label at the largest k so far
}

// NewAllocator starts with no members. SetMembers starts the first run.
func NewAllocator(self Member) *Allocator {
	return &Allocator{self: self, reports: map[string]Report{}, labels: map[string]int{}}
}

// SetMembers takes every other member, and starts a run if they have changed.
// New distances alone start none: they count from the next run on.
func (a *Allocator) SetMembers(others []Member) {
	old := a.members
	a.members = append([]Member{a.self}, others...)
	slices.SortFunc(a.members, func(x, y Member) int { return cmp.Compare(x.ID, y.ID) })
	for _, m := range old {
		if !a.has(m.ID, m.Boot) {
			a.Forget(m.ID)
		}
	}
	run := Run{a.own.Run.Number + 1, digest(a.members)}
	if run.Members == a.own.Run.Members && !a.forgot {
		return
	}
	a.forgot = false
	for _, r := range a.reports {
		if r.Run.Members == run.Members {
			run.Number = max(run.Number, r.Run.Number)
		}
	}
	a.start(run)
}

// Forget takes a member that has gone out of the table, ahead of SetMembers.
func (a *Allocator) Forget(id string) {
	delete(a.reports, id)
	delete(a.labels, id)
	a.forgot = true
}

func digest(members []Member) uint64 {
	var text []byte
	for _, m := range members {
		text = fmt.Appendf(text, "%q %d %d\n", m.ID, m.Boot, m.K)
	}
	sum := sha256.Sum256(text)
	return binary.BigEndian.Uint64(sum[:])
}

func (a *Allocator) place(id string) (int, bool) {
	return slices.BinarySearchFunc(a.members, id, func(m Member, id string) int { return cmp.Compare(m.ID, id) })
}

func (a *Allocator) has(id string, boot uint64) bool {
	i, ok := a.place(id)
	return ok && a.members[i].Boot == boot
}

// start uses the smallest k that any member asks for.
func (a *Allocator) start(run Run) {
	k := len(a.members)
	var others []Peer
	for _, m := range a.members {
		k = min(k, m.K)
		if m.ID != a.self.ID {
			others = append(others, m.Peer)
		}
	}
	previous := a.Label(a.self.ID)
	switch {
	case k == a.homeK:
		previous = a.home // if k is back after a fault, the node may still hold those pieces
	case a.k == 1:
		previous = None // it owned everything, and has no claim against a member's label
	}
	a.node, a.gossip, a.settled = NewNode(a.self.ID, k, previous, others), NewGossip(), false
	if k == a.k {
		a.node.SetPreviousLabels(a.labels)
	}
	a.own = Report{Run: run}
	for id, r := range a.reports {
		a.apply(id, r)
	}
}

// Hear takes another member's report, and says whether it is news.
func (a *Allocator) Hear(from string, boot uint64, r Report) bool {
	if from == a.self.ID || !a.has(from, boot) || !r.after(a.reports[from]) {
		return false
	}
	if r.Run.Members == a.own.Run.Members && !a.fits(r) {
		return false
	}
	a.reports[from] = r
	if r.Run.Members == a.own.Run.Members && r.Run.Number > a.own.Run.Number {
		a.start(r.Run)
	} else {
		a.apply(from, r)
	}
	return true
}

// fits says whether a report could come from a run with these members.
func (a *Allocator) fits(r Report) bool {
	return len(r.Near) == a.node.k && r.Fraction >= 0 &&
		!slices.ContainsFunc(r.Near, func(i int) bool { return i < 0 || i >= len(a.members) }) &&
		!slices.ContainsFunc(r.Grants, func(l int) bool { return l != None && !a.node.valid(l) }) &&
		(r.Stage < Release || len(r.Grants) == len(r.Near)) &&
		(r.Stage < Choice || a.node.valid(r.Label))
}

func (a *Allocator) apply(from string, r Report) {
	if r.Run != a.own.Run || !a.fits(r) {
		return
	}
	m := Message{From: from, Label: r.Previous, Fraction: r.Fraction, Grants: map[string]int{}}
	for i, place := range r.Near {
		m.Near = append(m.Near, a.members[place].ID)
		if r.Stage >= Release && r.Grants[i] != None {
			m.Grants[m.Near[i]] = r.Grants[i]
		}
	}
	for ; m.Stage <= r.Stage; m.Stage++ {
		if m.Stage == Choice {
			m.Label = r.Label
		}
		a.gossip.Hear(m)
	}
}

// Step goes as far as what has been heard allows. It says whether the node has
// a new Report to spread, and whether the run has just ended.
func (a *Allocator) Step() (news, ended bool) {
	for m, ok := a.node.Step(a.gossip); ok; m, ok = a.node.Step(a.gossip) {
		a.gossip.Hear(m)
		a.record(m)
		news = true
	}
	if a.settled || len(a.gossip.chosen) < len(a.members) {
		return news, false
	}
	a.settled, a.k = true, a.node.k
	clear(a.labels)
	for _, m := range a.members {
		a.labels[m.ID] = a.gossip.chosen[m.ID]
	}
	if a.k >= a.homeK {
		a.home, a.homeK = a.own.Label, a.k
	}
	return news, true
}

func (a *Allocator) record(m Message) {
	a.own.Stage = m.Stage
	switch m.Stage {
	case Advert:
		a.own.Label, a.own.Previous, a.own.Fraction = m.Label, m.Label, m.Fraction
		for _, id := range m.Near {
			place, _ := a.place(id)
			a.own.Near = append(a.own.Near, place)
		}
	case Release:
		for _, place := range a.own.Near {
			label, ok := m.Grants[a.members[place].ID]
			if !ok {
				label = None
			}
			a.own.Grants = append(a.own.Grants, label)
		}
	case Choice:
		a.own.Label = m.Label
	}
}

// Report is the node's own, as of the last Step.
func (a *Allocator) Report() Report { return a.own }

// Settled says whether the latest run has ended here.
func (a *Allocator) Settled() bool { return a.settled }

// Awaited lists the members whose choice in this run has not been heard.
func (a *Allocator) Awaited() (ids []string) {
	for _, m := range a.members {
		if _, ok := a.gossip.chosen[m.ID]; !ok && m.ID != a.self.ID {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

// Label is a member's label in the last run that ended, or None.
func (a *Allocator) Label(id string) int { return labelIn(a.labels, id) }

// Table has the nearest holders among the given members, by the last run that
// ended. It is empty before the first.
func (a *Allocator) Table(others []Peer) Table {
	return nearestHolders(a.k, nearestFirst(a.self.ID, others), func(id string) (int, bool) {
		label, ok := a.labels[id]
		return label, ok
	})
}
