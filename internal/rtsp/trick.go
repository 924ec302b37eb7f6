package rtsp

import (
	"cmp"
	"time"
)

// playKeyFrame sends the key frame that fast or backward play has reached. At
// either end of the window, play goes on at normal speed.
func (r *playback) playKeyFrame(now time.Time) {
	due, out := r.due(now), r.out+now.Sub(r.wall)
	c, atEdge := r.reached(due)
	switch {
	case r.index > 0 && due <= r.floor:
		r.over = true
		return
	case atEdge:
		r.scale = 1
		if r.index > 0 || c != r.chunk { // or else the answer to PLAY has named its timestamp
			r.jump(c)
		}
		return
	case r.index == 0:
		c, out = r.chunk, r.out // the first is the one that the answer to PLAY named
	case c == r.chunk || out-r.clock < trickStep:
		return
	}
	lead, clock := r.ch.lead, r.ch.clocks[r.ch.lead]
	packets := c.keyFrame(lead, clock)
	if packets == nil {
		return
	}
	r.enter(c)
	for i := range packets {
		if pkt := &packets[i]; int(pkt.track) == lead {
			r.send(r.outputs[lead], pkt, uint32(toTicks(out, clock)))
		}
	}
	r.index, r.clock = len(packets), out
}

// reached returns the key frame for a position, and whether play can go no further.
func (r *playback) reached(due time.Duration) (c *chunk, atEdge bool) {
	f := r.chunk.feed
	r.p.mu.Lock()
	defer r.p.mu.Unlock()
	if r.scale < 0 {
		c = f.keyBefore(due)
		return cmp.Or(c, f.keyFrom(0), r.chunk), c == nil
	}
	if r.end != 0 {
		due = min(due, r.end)
	}
	if c = f.find(due); c == nil {
		return cmp.Or(f.newest(), r.chunk), true
	}
	return c, due > r.p.now() || due == r.end
}

// keyFrame returns the packets up to the end of c's first frame, or nil while that is still arriving.
func (c *chunk) keyFrame(lead int, clock int64) []packet {
	packets, whole := c.view()
	ticks, begun := toTicks(c.stamp, clock), false
	for i, pkt := range packets {
		if int(pkt.track) != lead {
			continue
		}
		// In an open group of pictures, the next frame is shown earlier.
		if begun && pkt.ticks != ticks {
			return packets[:i]
		}
		begun = pkt.ticks == ticks
	}
	if whole {
		return packets
	}
	return nil
}
