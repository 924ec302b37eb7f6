package tuner

import (
	"net/netip"

	"slwcache/internal/tv"
)

// Lend is Watch for another node of the cluster, which counts as no viewer.
func (c *Channel) Lend() (*Viewing, error) {
	return c.watch(&Viewing{channel: c, lent: true, viewer: netip.IPv6Unspecified()})
}

// Borrow has what is written to a tuner's sink count as a neighbour's, until done is called.
func Borrow(to tv.Sink) (done func()) {
	n, ok := to.(*connection)
	if !ok {
		return func() {}
	}
	c := n.channel
	c.tuner.mu.Lock()
	defer c.tuner.mu.Unlock()
	if n.missed && n.state == Connecting { // it went no further than the neighbour after all
		n.missed = false
		c.requests.Misses--
		c.requests.Hits++
		c.requests.NeighbourHits++
	}
	c.borrowing.Store(true)
	return func() { c.borrowing.Store(false) }
}

// viewers leaves out the nodes that the channel is lent to.
func (c *Channel) viewers() int {
	n := len(c.replays)
	for v := range c.viewings {
		if !v.lent {
			n++
		}
	}
	return n
}
