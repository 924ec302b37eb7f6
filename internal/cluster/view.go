package cluster

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"slwcache/internal/labels"
)

// view is what requests read without a lock. It is replaced, never changed.
type view struct {
	byName   map[string]*peer
	nearest  []neighbour
	holders  []*peer // by label; nil for this node's own, and where the holder has gone
	replaced chan struct{}
}

type neighbour struct {
	*peer
	distance time.Duration
}

func (v *view) holder(number uint64) *peer {
	if len(v.holders) == 0 {
		return nil
	}
	return v.holders[number%uint64(len(v.holders))]
}

// windowNeighbours are those with which windows are exchanged.
func (v *view) windowNeighbours() []neighbour {
	return v.nearest[:min(len(v.nearest), WindowNeighbours)]
}

func (p *peer) asLabelPeer() labels.Peer {
	return labels.Peer{ID: p.name(), Distance: float64(p.gauge.distance)}
}

// publish needs the lock.
func (c *Cluster) publish() {
	v := &view{byName: maps.Clone(c.peers), replaced: make(chan struct{})}
	var others []labels.Peer
	for _, p := range c.peers {
		v.nearest = append(v.nearest, neighbour{p, p.gauge.distance})
		others = append(others, p.asLabelPeer())
	}
	slices.SortFunc(v.nearest, func(a, b neighbour) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), labels.CompareFrom(c.name, a.name(), b.name()))
	})
	for _, holder := range c.allocator.Table(others) {
		v.holders = append(v.holders, c.peers[holder.ID])
	}
	c.stale = false
	if old := c.view.Swap(v); old != nil {
		close(old.replaced)
	}
}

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
	s.Problems = c.problems(s.Members)
	return s
}
