package baseline

import (
	"time"

	"slwcache/pieces"
)

// maxIdleChannels limits the channels that keep a score while they hold no
// piece. The one that has been empty longest is forgotten.
const maxIdleChannels = 1 << 16

// frequency is the LFU-LSB and the P2P of Xu et al. Both evict the least
// requested piece of the channel with the lowest score. LFU-LSB scores a channel
// by its requests. P2P scores it by γ, to which a hit adds the piece's size over
// the size that the channel has cached.
//
// As in the paper nothing fades. A piece counts its hits since admission. Ties
// go against the lowest channel number and the piece admitted first.
type frequency struct {
	table[counted]
	channels       table[scored]
	holders        heap  // the channels that hold pieces
	idle           queue // the others
	admitted       uint64
	used, capacity int64
	gamma          bool
}

type counted struct {
	hits    float64
	channel ref
}

type scored struct {
	score float64
	used  int64
	held  heap
}

func newFrequency(capacity int64, gamma bool) *frequency {
	return &frequency{table: newTable[counted](), channels: newTable[scored](), capacity: capacity, gamma: gamma}
}

func (c *frequency) Request(_ time.Duration, id pieces.ID) bool {
	r := c.find(id)
	if r == 0 {
		if !c.gamma {
			ch := c.channel(id.Channel)
			c.channels.nodes[ch].state.score++
		}
		return false
	}
	piece := &c.nodes[r]
	piece.state.hits++
	ch := &c.channels.nodes[piece.state.channel].state
	if c.gamma {
		ch.score += float64(piece.size) / float64(ch.used)
	} else {
		ch.score++
	}
	return true
}

func (c *frequency) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	if c.find(id) != 0 {
		return true
	}
	if !c.takes(size, c.capacity) {
		return false
	}
	for size > c.capacity-c.used {
		c.evict()
	}
	home := c.channel(id.Channel)
	ch := &c.channels.nodes[home].state
	if len(ch.held) == 0 {
		c.channels.unlink(&c.idle, home)
		c.holders.push(ranked{score: ch.score, order: uint64(id.Channel), node: home})
	}
	r := c.insert(id, size)
	c.nodes[r].state.channel = home
	c.admitted++
	ch.held.push(ranked{order: c.admitted, node: r})
	ch.used += size
	c.used += size
	return true
}

// channel finds or adds a channel. It may move the others.
func (c *frequency) channel(number pieces.Channel) ref {
	id := pieces.ID{Channel: number}
	r := c.channels.find(id)
	if r == 0 {
		for c.idle.used >= maxIdleChannels {
			c.channels.erase(c.channels.pop(&c.idle))
		}
		r = c.channels.insert(id, 1)
		c.channels.push(&c.idle, r)
	}
	return r
}

func (c *frequency) evict() {
	home := c.holders.lowest(func(r ref) float64 { return c.channels.nodes[r].state.score })
	ch := &c.channels.nodes[home].state
	victim := ch.held.lowest(func(r ref) float64 { return c.nodes[r].state.hits })
	ch.held.pop()
	ch.used -= c.nodes[victim].size
	c.used -= c.nodes[victim].size
	c.erase(victim)
	if len(ch.held) == 0 {
		c.channels.push(&c.idle, c.holders.pop())
	}
}
