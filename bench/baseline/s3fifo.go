package baseline

import (
	"time"

	"slwcache/pieces"
)

const (
	s3SmallDivisor = 10 // the small queue's share is a tenth
	s3PromoteHits  = 2  // hits in the small queue that earn a place in the main one
	s3MaxHits      = 3
)

// s3fifo is S3-FIFO, from Yang et al., "FIFO queues are all you need for cache
// eviction". New pieces pass through a small queue. Those hit there, or asked
// for again while the ghost queue remembers them, go to the main queue, where
// each hit buys one more lap. The ghosts add up to the main queue's share.
type s3fifo struct {
	table[s3State]
	small, main, ghosts queue
	capacity            int64
}

type s3State struct {
	hits  uint8
	ghost bool
}

func (c *s3fifo) mainShare() int64 { return c.capacity - c.capacity/s3SmallDivisor }

func (c *s3fifo) Request(_ time.Duration, id pieces.ID) bool {
	r := c.find(id)
	s := &c.nodes[r].state
	if r == 0 || s.ghost {
		return false
	}
	s.hits = min(s.hits+1, s3MaxHits)
	return true
}

func (c *s3fifo) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	r := c.find(id)
	if r != 0 && !c.nodes[r].state.ghost {
		return true
	}
	if !c.takes(size, c.capacity) {
		return false
	}
	into := &c.small
	if r != 0 {
		c.unlink(&c.ghosts, r)
		c.erase(r)
		into = &c.main
	}
	for size > c.capacity-c.small.used-c.main.used {
		if c.main.used > c.mainShare() || c.small.used == 0 {
			c.evictMain()
		} else {
			c.evictSmall()
		}
	}
	c.push(into, c.insert(id, size))
	return true
}

// evictSmall evicts one piece, unless all in the small queue are promoted.
func (c *s3fifo) evictSmall() {
	for c.small.used > 0 {
		r := c.pop(&c.small)
		n := &c.nodes[r]
		if n.state.hits < s3PromoteHits {
			c.remember(r)
			return
		}
		n.state.hits = 0
		c.push(&c.main, r)
	}
}

func (c *s3fifo) remember(r ref) {
	n := &c.nodes[r]
	if n.size > c.mainShare() {
		c.erase(r)
		return
	}
	for n.size > c.mainShare()-c.ghosts.used {
		c.erase(c.pop(&c.ghosts))
	}
	n.state.ghost = true
	c.push(&c.ghosts, r)
}

func (c *s3fifo) evictMain() {
	r := c.pop(&c.main)
	for c.nodes[r].state.hits > 0 {
		c.nodes[r].state.hits--
		c.push(&c.main, r)
		r = c.pop(&c.main)
	}
	c.erase(r)
}
