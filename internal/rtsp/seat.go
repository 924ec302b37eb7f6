package rtsp

import (
	"slices"

	"slwcache/internal/policy/timeshift"
)

// seat tells the policy where a viewer or a neighbour is, so that what it has
// yet to be sent stays. Its zero value is nowhere. It needs the proxy's lock.
type seat struct {
	feed   *feed
	window *window
	place  *timeshift.Viewer
	ahead  map[*window]*timeshift.Viewer // the later programmes of its feed, which it is going to need
}

// sit moves to a chunk, or away with nil.
func (s *seat) sit(c *chunk) {
	defer s.reserveAhead(c)
	if c != nil && c.window == s.window {
		if s.place.Move(c.at); c.feed.private {
			c.window.Forget(c.at)
		}
		return
	}
	if s.place != nil {
		s.place.Leave()
		if s.feed.viewers--; s.feed.private && (c == nil || c.feed != s.feed) {
			s.feed.stop(nil)
		}
	}
	if s.feed, s.window, s.place = nil, nil, nil; c != nil {
		s.feed, s.window, s.place = c.feed, c.window, c.window.Watch(c.at)
		s.feed.viewers++
	}
}

func (s *seat) reserveAhead(c *chunk) {
	var later []*window
	if c != nil {
		later = c.feed.windows[slices.Index(c.feed.windows, c.window)+1:]
	}
	for w, place := range s.ahead {
		if !slices.Contains(later, w) {
			place.Leave()
			delete(s.ahead, w)
		}
	}
	// One is enough: it is watched in turn before the next is needed.
	if len(later) > 0 && s.ahead[later[0]] == nil {
		if s.ahead == nil {
			s.ahead = map[*window]*timeshift.Viewer{}
		}
		s.ahead[later[0]] = later[0].Watch(c.at)
	}
}
