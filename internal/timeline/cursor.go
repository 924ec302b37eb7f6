package timeline

import (
	"slices"
	"time"

	"slwcache/internal/policy/timeshift"
)

// Cursor tells the policy where an output is, so that what it has yet to send stays.
type Cursor[M any] struct {
	timeline *Timeline[M]
	places   map[*window]*timeshift.Viewer
}

// Cursor returns a cursor that is nowhere yet.
func (t *Timeline[M]) Cursor() *Cursor[M] {
	return &Cursor[M]{timeline: t, places: map[*window]*timeshift.Viewer{}}
}

// Move sets the position.
func (c *Cursor[M]) Move(position time.Duration) {
	defer c.timeline.lock()()
	windows := c.timeline.windows
	at := slices.IndexFunc(windows, func(w *window) bool { return w.from > position })
	if at < 0 {
		at = len(windows)
	}
	// One programme ahead is enough: it is watched in turn before the next is needed.
	c.occupy(windows[max(at-1, 0):min(at+1, len(windows))], position)
}

// Leave frees what the cursor occupied.
func (c *Cursor[M]) Leave() {
	defer c.timeline.lock()()
	c.occupy(nil, 0)
}

func (c *Cursor[M]) occupy(windows []*window, position time.Duration) {
	for w, place := range c.places {
		if !slices.Contains(windows, w) {
			place.Leave()
			delete(c.places, w)
		}
	}
	for _, w := range windows {
		if place := c.places[w]; place != nil {
			place.Move(position)
		} else {
			c.places[w] = w.Watch(position)
		}
	}
}
