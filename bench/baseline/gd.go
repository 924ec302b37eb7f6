package baseline

import (
	"time"

	"slwcache/pieces"
)

// greedyDual is GreedyDual as Xu et al. use it: a piece gets a weight when it
// is admitted or hit, and each eviction takes the least weight off all others.
//
// They name no weight and leave size out, so it is 1 for every piece. Weights
// are then 1 or 0, and one queue keeps them in order. Of equal pieces, the one
// whose weight rose longest ago goes first.
type greedyDual struct {
	table[uint64] // the round in which a piece's weight last rose
	held          queue
	round         uint64 // counts the evictions that took 1 off every weight
	capacity      int64
}

func (c *greedyDual) Request(_ time.Duration, id pieces.ID) bool {
	r := c.find(id)
	if r != 0 && c.nodes[r].state != c.round {
		c.unlink(&c.held, r)
		c.restore(r)
	}
	return r != 0
}

func (c *greedyDual) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	if c.find(id) != 0 {
		return true
	}
	if !c.takes(size, c.capacity) {
		return false
	}
	for size > c.capacity-c.held.used {
		victim := c.pop(&c.held)
		if c.nodes[victim].state == c.round {
			c.round++
		}
		c.erase(victim)
	}
	c.restore(c.insert(id, size))
	return true
}

func (c *greedyDual) restore(r ref) {
	c.nodes[r].state = c.round
	c.push(&c.held, r)
}
