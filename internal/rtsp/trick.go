package rtsp

import (
	"cmp"
	"time"

	"slwcache/internal/rtsp/record"
)

// playKeyFrame sends the key frame that fast or backward play has reached. At
// either end of the timeline, play goes on at normal speed.
func (r *playback) playKeyFrame(now time.Time) {
	due, out, begun := r.due(now), r.out+now.Sub(r.wall), r.offset > 0
	key, atEdge := r.reached(due)
	switch {
	case begun && due <= r.floor:
		r.over = true
		return
	case atEdge:
		r.scale = 1
		if begun || key != r.at.Segment { // or else the answer to PLAY has named its timestamp
			r.jump(r.at.feed.at(key))
		}
		return
	case !begun && r.pinned:
		key, out = r.at.Segment, r.out // the first is the one that the answer to PLAY named
	case key == r.at.Segment || out-r.clock < trickInterval:
		return
	}
	if !record.Pin(key) {
		return
	}
	defer record.Unpin(key)
	lead, clock := r.ch.Lead, r.ch.LeadClock()
	packets := firstFrame(key, lead, clock)
	if packets == nil {
		return
	}
	r.enter(r.at.feed.at(key))
	for _, pkt := range packets.All() {
		if pkt.Track() == lead {
			r.send(r.outputs[lead], pkt, uint32(clock.Ticks(out)))
		}
	}
	r.offset, r.clock = len(packets), out
}

// reached returns the key frame for a position, and whether play can go no further.
func (r *playback) reached(due time.Duration) (key *record.Segment, atEdge bool) {
	t := r.at.feed.timeline
	if r.scale < 0 {
		key = t.KeyBefore(due)
		return cmp.Or(key, t.KeyFrom(0), r.at.Segment), key == nil
	}
	if r.end != 0 {
		due = min(due, r.end)
	}
	key = t.KeyFor(due)
	if key == nil {
		return cmp.Or(t.NewestKey(), r.at.Segment), true
	}
	return key, due > r.p.now() || due == r.end
}

// firstFrame returns a pinned segment's packets up to the end of its first frame, or nil while that is still arriving.
func firstFrame(s *record.Segment, lead int, clock record.Clock) record.Packets {
	packets, whole := s.Media.View()
	ticks, begun := clock.Ticks(s.Media.Stamp), false
	for offset, pkt := range packets.All() {
		if pkt.Track() != lead {
			continue
		}
		// In an open group of pictures, the next frame is shown earlier.
		if begun && pkt.Ticks() != ticks {
			return packets[:offset]
		}
		begun = pkt.Ticks() == ticks
	}
	if whole {
		return packets
	}
	return nil
}
