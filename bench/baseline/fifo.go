package baseline

import (
	"time"

	"slwcache/pieces"
)

// fifo evicts in order of admission.
type fifo struct {
	table[struct{}]
	held     queue
	capacity int64
}

func (c *fifo) Request(_ time.Duration, id pieces.ID) bool { return c.find(id) != 0 }

func (c *fifo) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	if c.find(id) != 0 {
		return true
	}
	if !c.takes(size, c.capacity) {
		return false
	}
	for size > c.capacity-c.held.used {
		c.erase(c.pop(&c.held))
	}
	c.push(&c.held, c.insert(id, size))
	return true
}
