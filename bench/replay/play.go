package replay

import (
	"net/netip"

	"slwcache/capture"
	"slwcache/redirect"
)

// cache is the engine at one memory size.
type cache struct {
	*redirect.Replay
	memory, hits, hitBytes int64
}

// newCache adds an engine. The first one keeps the books; the others count only their hits.
func (r *run) newCache(memory int64) (*cache, error) {
	c := &cache{memory: memory}
	open := func(redirect.Swarm, netip.AddrPort) redirect.Tally { return c }
	if len(r.caches) == 0 {
		open = func(swarm redirect.Swarm, viewer netip.AddrPort) redirect.Tally {
			return r.books.open(c, r.standIns.name(swarm.ID), swarm, viewer)
		}
	}
	var err error
	c.Replay, err = redirect.NewReplay(redirect.Config{Memory: memory, Policy: r.cfg.Policy}, open)
	return c, err
}

func (c *cache) Requested(uint64)              {}
func (c *cache) Delivered(uint64, int, []byte) {}

func (c *cache) Saved(size int) {
	c.hits++
	c.hitBytes += int64(size)
}

// play gives the engines a datagram, if it crosses the edge of the LAN.
func (r *run) play(t *talk, from int, p *capture.Packet) {
	if !t.placed {
		// A talk of the router's outer address says nothing of the LAN.
		if len(r.cfg.Inside) == 0 && r.nat.involves(p) {
			return
		}
		r.lan.settle(t, 0)
	}
	if t.inside[0] == t.inside[1] {
		r.books.passBy(p, t.inside[0])
		return
	}
	if p.Fragments > 0 {
		r.fragmented++
	}
	if isCut(p) {
		r.cutDatagrams++
	}
	// A mirror port may tag one direction only.
	p.Link = capture.Link{}
	if opening := r.standIns.mend(t, p); opening != nil {
		r.cross(opening, !t.inside[from])
	}
	if !r.cross(p, t.inside[from]) {
		r.books.addStray(t, p)
	}
}

// cross reports false for a datagram into the LAN whose flow the engine does not serve.
func (r *run) cross(p *capture.Packet, outward bool) (counted bool) {
	r.books.now = p.Time
	counted = outward
	for i, c := range r.caches {
		if outward {
			c.FromViewer(p.Time, &p.Datagram, p.PayloadLength)
		} else if c.FromPeer(p.Time, &p.Datagram, p.PayloadLength) && i == 0 {
			counted = true
		}
	}
	return counted
}
