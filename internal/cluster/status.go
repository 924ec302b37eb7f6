package cluster

import (
	"cmp"
	"slices"
	"time"
)

// Status is the cluster as this node sees it.
type Status struct {
	Name          string
	Label, Labels int      // of the last run that ended: 0 of 1 for a node alone
	Settled       bool     // the labels are those of the present members
	Members       []Member // this node too, by name
	Refused       uint64   // packets and connections without the key
	Problems      []string // what the operator has to put right; never nil
}

// Member is a node that is not known to be dead.
type Member struct {
	Name, Address     string
	Self              bool
	Label             int // -1 if it has none yet
	Distance          time.Duration
	Fronts            []string
	Avoided           bool
	BytesIn, BytesOut uint64 // of the fronts' connections, since it last joined
}

// Status is a snapshot.
func (c *Cluster) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stale {
		c.publish()
	}
	s := Status{
		Name: c.name, Label: c.allocator.Label(c.name), Labels: len(c.view.Load().holders),
		Settled: c.allocator.Settled() && !c.changed, Refused: c.refused.Load(),
	}
	s.Members = append(s.Members, Member{
		Name: c.name, Address: c.transport.advertised.String(), Self: true, Label: s.Label, Fronts: c.meta.fronts.names(),
	})
	for name, p := range c.peers {
		s.Members = append(s.Members, Member{
			Name: name, Address: p.node.Address(), Label: c.allocator.Label(name), Distance: p.gauge.distance,
			Fronts: p.fronts.names(), Avoided: p.avoided.pending(), BytesIn: p.conns.in.Load(), BytesOut: p.conns.out.Load(),
		})
	}
	slices.SortFunc(s.Members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	s.Problems = c.listProblems(s.Members)
	return s
}
