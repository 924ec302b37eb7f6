package baseline

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"time"

	"slwcache/pieces"
)

const (
	// maxWindows limits the channels of slw-paper. Later ones are not cached.
	maxWindows = 1024

	paperPeriod    = time.Second
	paperLagLength = 15 * time.Second
	paperParts     = 10
	paperOffset    = 1
)

// paper is Fig. 8 of Xu et al., "Proxy caching for peer-to-peer live streaming",
// faults included: a window that the live edge outruns never moves again. One
// thing differs: a request in the window is a hit only if the piece was fetched.
//
// Where the figure is silent:
//   - The head and the tail are each a tenth of the window, and the offset is
//     one piece: larger parts and offsets hit less on the paper's workload.
//     A request in the window warms them, hit or not.
//   - Sizes are adjusted once a second. A window keeps its upper end.
//   - A channel gets its window at its first adjustment, ending at the highest
//     number asked for so far.
//   - Ω is the paper's lag length, 15 s, times the rate at which the highest
//     number has risen since then. Until that is known there is no cap.
//   - A share is turned into pieces by the size last offered for the channel.
//     If sizes vary, a piece that would overfill the cache is declined.
//   - Only pieces in a window are admitted, and they go when they leave it.
type paper struct {
	table[ref]     // a piece's channel
	channels       table[window]
	order          []ref // the channels, busiest first
	adjusted       time.Duration
	used, capacity int64
}

// window is the numbers from upper-width+1 to upper.
type window struct {
	upper, width     uint64
	headHot, tailHot uint64
	hot              uint64 // requests since the last adjustment
	held             heap   // by number
	pieceSize        uint64

	highest  uint64
	placed   bool
	placedAt time.Duration
	origin   uint64 // highest, at that time
}

func (w *window) covers(number uint64) bool { return number <= w.upper && w.upper-number < w.width }

func newPaper(capacity int64) *paper {
	return &paper{table: newTable[ref](), channels: newTable[window](), capacity: capacity}
}

func (c *paper) Request(now time.Duration, id pieces.ID) bool {
	if len(c.order) == 0 || now < c.adjusted {
		c.adjusted = now
	} else if now-c.adjusted >= paperPeriod {
		c.adjust(now)
	}
	r := c.find(id)
	home := c.nodes[r].state
	if r == 0 {
		home = c.channel(id.Channel)
		if home == 0 {
			return false
		}
	}
	w := &c.channels.nodes[home].state
	w.hot++
	w.highest = max(w.highest, id.Number)
	if w.covers(id.Number) {
		c.warm(w, w.upper-id.Number)
	}
	return r != 0
}

// channel finds or adds a channel. It returns zero if there are too many.
func (c *paper) channel(number pieces.Channel) ref {
	id := pieces.ID{Channel: number}
	r := c.channels.find(id)
	if r == 0 && len(c.order) < maxWindows {
		r = c.channels.insert(id, 1)
		c.channels.nodes[r].state.pieceSize = 1
		c.order = append(c.order, r)
	}
	return r
}

// warm is lines 5 to 11, for a request so many pieces below the upper end.
func (c *paper) warm(w *window, depth uint64) {
	part := max(w.width/paperParts, 1)
	switch {
	case depth >= w.width-part:
		w.tailHot++
	case depth < part:
		w.headHot++
	}
	if w.headHot > w.tailHot {
		w.headHot, w.tailHot = 0, 0
		w.upper += min(paperOffset, math.MaxUint64-w.upper)
		c.trim(w)
	}
}

// trim evicts the pieces that are below a window.
func (c *paper) trim(w *window) {
	for len(w.held) > 0 && !w.covers(w.held[0].order) {
		r := w.held.pop()
		c.used -= c.nodes[r].size
		c.erase(r)
	}
}

// adjust is lines 12 to 18.
func (c *paper) adjust(now time.Duration) {
	c.adjusted = now
	nodes := c.channels.nodes
	slices.SortFunc(c.order, func(a, b ref) int {
		return cmp.Or(cmp.Compare(nodes[b].state.hot, nodes[a].state.hot), cmp.Compare(nodes[a].channel, nodes[b].channel))
	})
	var totalHot uint64
	for _, r := range c.order {
		totalHot += nodes[r].state.hot
	}
	totalSize := uint64(c.capacity)
	for _, r := range c.order {
		w := &nodes[r].state
		if !w.placed {
			w.placed, w.placedAt, w.origin, w.upper = true, now, w.highest, w.highest
		}
		hi, lo := bits.Mul64(totalSize, w.hot)
		share, _ := bits.Div64(hi, lo, max(totalHot, 1))
		w.width = share / w.pieceSize
		if omega := w.omega(now); float64(w.width) > omega {
			w.width = uint64(omega)
		}
		totalHot -= w.hot
		totalSize -= w.width * w.pieceSize
		w.hot = 0
		c.trim(w)
	}
}

func (w *window) omega(now time.Duration) float64 {
	if now <= w.placedAt || w.highest == w.origin {
		return math.Inf(1)
	}
	return math.Ceil(float64(w.highest-w.origin) * float64(paperLagLength) / float64(now-w.placedAt))
}

func (c *paper) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	if c.find(id) != 0 {
		return true
	}
	home := c.channels.find(pieces.ID{Channel: id.Channel})
	if home == 0 || !c.takes(size, c.capacity) {
		return false
	}
	w := &c.channels.nodes[home].state
	w.pieceSize = uint64(size)
	if !w.covers(id.Number) || size > c.capacity-c.used {
		return false
	}
	r := c.insert(id, size)
	c.nodes[r].state = home
	w.held.push(ranked{order: id.Number, node: r})
	c.used += size
	return true
}
