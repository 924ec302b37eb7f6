package cluster

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"slwcache/internal/policy/labels"
)

// view is what requests read without a lock. It is replaced, never changed.
type view struct {
	byName   map[string]*peer
	nearest  []nearPeer
	holders  []*peer // by label; nil for this node's own, and where the holder has gone
	replaced chan struct{}
}

type nearPeer struct {
	*peer
	distance time.Duration
}

func (v *view) holder(number uint64) *peer {
	if len(v.holders) == 0 {
		return nil
	}
	return v.holders[number%uint64(len(v.holders))]
}

// windowPeers are those with which windows are exchanged.
func (v *view) windowPeers() []nearPeer {
	return v.nearest[:min(len(v.nearest), WindowPeers)]
}

func (p *peer) asLabelPeer() labels.Peer {
	return labels.Peer{ID: p.name(), Distance: float64(p.gauge.distance)}
}

// publish needs the lock.
func (c *Cluster) publish() {
	v := &view{byName: maps.Clone(c.peers), replaced: make(chan struct{})}
	var others []labels.Peer
	for _, p := range c.peers {
		v.nearest = append(v.nearest, nearPeer{p, p.gauge.distance})
		others = append(others, p.asLabelPeer())
	}
	slices.SortFunc(v.nearest, func(a, b nearPeer) int {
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
