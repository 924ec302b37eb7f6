package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"slwcache/internal/pause"
)

const (
	rejoinInterval = 500 * time.Millisecond
	lostPerTry     = 3
	seedRest       = 5 * time.Second // after a seed answered, in case it is a member under another address
	measureWait    = time.Second     // the longest that a run waits for new members' distances
	firstPings     = 3
	maxPings       = 32
)

// remember needs the lock. Even a member that left in good order is looked for:
// it may be the one that has no address to join.
func (c *Cluster) remember(name string, addresses ...string) {
	for old := range c.lost {
		if len(c.lost) < MaxMembers {
			break
		}
		delete(c.lost, old)
	}
	c.lost[name] = addresses
}

// someLost returns former members as memberlist's "name/address". With the name,
// a stranger that has since been given the address declines.
func (c *Cluster) someLost() (targets []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, addresses := range c.lost {
		for _, address := range addresses {
			targets = append(targets, name+"/"+address)
		}
		if c.peers[name] != nil {
			delete(c.lost, name) // it restarted, and its next answer will say if one try was not enough
		}
	}
	rand.Shuffle(len(targets), func(i, j int) { targets[i], targets[j] = targets[j], targets[i] })
	return targets[:min(len(targets), lostPerTry)]
}

// rejoin looks for seeds and former members for ever, which memberlist does not:
// to it, the two sides of a partition are dead to each other for good.
func (c *Cluster) rejoin(seeds []string) {
	for _, seed := range seeds {
		c.tasks.Go(func() { c.followSeed(seed) })
	}
	var trying sync.Map
	for pause.For(c.ctx, rejoinInterval) {
		for _, target := range c.someLost() {
			if _, busy := trying.LoadOrStore(target, true); !busy {
				c.tasks.Go(func() {
					defer trying.Delete(target)
					_, _ = c.list.Join([]string{target}) // memberlist logs why not
				})
			}
		}
	}
}

func (c *Cluster) followSeed(seed string) {
	var rest deadline
	for first := true; first || pause.For(c.ctx, rejoinInterval); first = false {
		alone := len(c.view.Load().nearest) == 0
		if rest.pending() && !alone {
			continue
		}
		if err := c.joinSeed(seed); err == nil {
			rest.set(seedRest)
		} else if alone && c.ctx.Err() == nil {
			c.mu.Lock()
			c.problems.join = problem{fmt.Sprintf("cannot join %s: %v", seed, err), time.Now()}
			c.mu.Unlock()
			c.warn(topicJoin).Err(err).Str("address", seed).Msg("cannot join the cluster yet, and will keep trying")
		}
	}
}

// joinSeed resolves the name itself, because memberlist's look-up cannot be cancelled.
func (c *Cluster) joinSeed(seed string) error {
	ctx, cancel := context.WithTimeout(c.ctx, streamTimeout)
	defer cancel()
	host, port, _ := splitAddress(seed)
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for _, ip := range ips[:min(len(ips), MaxSeeds)] {
		if address := netip.AddrPortFrom(ip.Unmap(), port).String(); !c.isMember(address) {
			if _, failure := c.list.Join([]string{address}); failure != nil {
				err = errors.Unwrap(failure)
			}
		}
	}
	return err
}

func (c *Cluster) isMember(address string) bool {
	for _, n := range c.view.Load().nearest {
		if n.node.Address() == address {
			return true
		}
	}
	return address == c.transport.advertised.String()
}

// measure pings a new member at once: its turn to be probed may be far off.
func (c *Cluster) measure(p *peer) {
	var trips []time.Duration
	for i := 0; i < firstPings && c.ctx.Err() == nil; i++ {
		if rtt, err := c.list.Ping(p.name(), &net.UDPAddr{IP: p.node.Addr, Port: int(p.node.Port)}); err == nil {
			trips = append(trips, rtt)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, rtt := range trips {
		c.stale = p.gauge.add(rtt) || c.stale
	}
	c.pings--
	c.poke()
}
