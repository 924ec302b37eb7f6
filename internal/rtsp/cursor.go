package rtsp

import (
	"slwcache/internal/rtsp/record"
	"slwcache/internal/timeline"
)

// place is a segment of a feed.
type place struct {
	*record.Segment
	feed *feed
}

// at returns nil for no segment.
func (f *feed) at(s *record.Segment) *place {
	if s == nil {
		return nil
	}
	return &place{s, f}
}

// cursor is where a viewer or a peer is, in whichever feed. Its zero value is nowhere.
type cursor struct {
	feed *feed
	in   *timeline.Cursor[*record.Media]
}

// move goes to a place, or away with nil. It needs the proxy's lock.
func (c *cursor) move(to *place) {
	if f := c.feed; f != nil && (to == nil || to.feed != f) {
		c.in.Leave()
		*c = cursor{}
		f.cursors--
		if f.private {
			f.stop()
		}
	}
	if to == nil {
		return
	}
	if c.feed == nil {
		*c = cursor{to.feed, to.feed.timeline.Cursor()}
		c.feed.cursors++
	}
	c.in.Move(to.Start)
	if c.feed.private {
		c.feed.timeline.Forget(to.Start)
	}
}
