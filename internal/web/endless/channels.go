package endless

import (
	"maps"
	"slices"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/origin"
)

const (
	// A stream is a channel once it has lasted so long, and is remembered for so long after its end.
	minChannelAge, channelIdle = 3 * time.Second, 10 * time.Minute
	maxNameBytes               = 2048
)

// Channel describes the streams of one name.
type Channel struct {
	front.Counts
	Name    string // text from the network
	Format  tape.Format
	Viewers int
}

type pastChannel struct {
	Channel
	ended time.Time
}

func nameOf(q *origin.Request) string {
	name := q.ChannelName()
	return name[:min(len(name), maxNameBytes)]
}

// Channels returns those that are being watched, or lately were.
func (h *Hub) Channels() []Channel {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.forget()
	byName := map[string]Channel{}
	for name, c := range h.past {
		byName[name] = c.Channel
	}
	for s := range h.open {
		if s.isChannel() {
			byName[s.name] = s.addTo(byName[s.name])
		}
	}
	return slices.Collect(maps.Values(byName))
}

// The rest need the hub's lock.

func (h *Hub) forget() {
	watched, now := map[string]bool{}, h.cfg.Now()
	for s := range h.open {
		watched[s.name] = true
	}
	maps.DeleteFunc(h.past, func(name string, c *pastChannel) bool { return !watched[name] && now.Sub(c.ended) > channelIdle })
}

func (s *stream) isChannel() bool {
	state, _ := s.tape.State()
	return s.live() || state.Format.Joinable() && s.age() >= minChannelAge
}

func (s *stream) addTo(c Channel) Channel {
	state, _ := s.tape.State()
	c.Add(s.counts)
	c.Name, c.Format, c.Viewers = s.name, state.Format, c.Viewers+len(s.viewers)
	return c
}

// retire keeps the counts of a stream that has neither a source nor a viewer left, and reports whether it is one.
func (s *stream) retire() bool {
	h := s.hub
	if !s.ended || len(s.viewers) > 0 {
		return false
	}
	delete(h.open, s)
	if len(h.past) == maxStreams {
		h.forget()
	}
	switch past := h.past[s.name]; {
	case !s.isChannel() || s.file:
		if s.counted != nil {
			s.counted(s.counts)
		}
	case past != nil:
		*past = pastChannel{s.addTo(past.Channel), h.cfg.Now()}
	case len(h.past) < maxStreams:
		h.past[s.name] = &pastChannel{s.addTo(Channel{}), h.cfg.Now()}
	}
	return true
}
