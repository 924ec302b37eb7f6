// Package timeshift decides which stretches of which programmes a cache keeps,
// after Wauters et al., "Proxy caching algorithms and implementation for
// time-shifted TV services". It does no I/O and reads no clock.
//
// The paper frees memory at each decision. Here a decision only sets each
// window's allotment and the order of eviction, so spare memory is never idle.
//
// It also reads the shifts that URLs ask for, over RTSP and HLS alike.
package timeshift

import (
	"slices"
	"time"

	"slwcache/pieces"
)

// DefaultInterval is the paper's Δ.
const DefaultInterval = 5 * time.Minute

const (
	maxNew    = 32      // windows in S; later ones live on spare memory until the next decision
	maxScores = 1 << 16 // programmes with a score; requests for further ones count nothing
	maxPieces = 1 << 22 // in all windows; beyond it the cache is full, whatever their size
	maxHops   = 255     // that one request adds
)

// Programme is one broadcast on a channel.
type Programme struct {
	Channel    pieces.Channel
	Start, End time.Duration
	Key        Key // the channel, as peers know it
}

// Config describes a cache.
type Config struct {
	Capacity int64         // in bytes
	Interval time.Duration // Δ, the time between decisions; 0 for DefaultInterval
	ByHops   bool          // weigh each request by its distance
	Mode     Mode          // matters only with peers
	Name     string        // of this node, as its peers know it
}

// Cache is the policy for one node. Use it from one goroutine at a time.
type Cache struct {
	config  Config
	used    int64
	pieces  int
	started bool
	next    time.Duration // of the next decision
	opened  uint64
	windows []*Window // in the order of opening
	holding []*Window // those with pieces, in no order
	scores  map[Programme]score

	peers     []Peer
	elsewhere map[Key][]held // their windows, nearest first
	tookOver  time.Duration
}

// score is the paper's A for one programme.
type score struct {
	current, last int64 // of this interval and the one before
	hops          int   // to the node that served its latest miss
}

// New returns an empty cache. Its first interval starts with the first call
// that tells the time.
func New(config Config) *Cache {
	if config.Interval <= 0 {
		config.Interval = DefaultInterval
	}
	config.Capacity = max(config.Capacity, 0)
	return &Cache{config: config, scores: map[Programme]score{}}
}

// Used is the size of all pieces held.
func (c *Cache) Used() int64 { return c.used }

// Request counts a viewer who starts or seeks. Hops is the distance to the node
// that serves the viewer, 0 for this one. A hit counts the distance that it
// saved; at 0 a programme would lose its place by being served well.
func (c *Cache) Request(now time.Duration, p Programme, hops int) {
	c.Tick(now)
	s, known := c.scores[p]
	if !known && len(c.scores) >= maxScores {
		return
	}
	if c.config.ByHops && hops > 0 {
		s.hops = min(hops, maxHops)
	}
	s.current += int64(max(s.hops, 1))
	c.scores[p] = s
	for _, w := range c.windows {
		if w.programme == p {
			w.score = s.current + s.last
		}
	}
}

// Open starts a stretch of p, which one feed fills in order. It goes to part S
// unless p is already stored. Evict is called each time that the window's
// oldest piece goes, and must not call the cache.
func (c *Cache) Open(now time.Duration, p Programme, evict func()) *Window {
	c.Tick(now)
	inS, stored := 0, false
	for _, w := range c.windows {
		if w.part == partS && !w.finished && !w.Copy() {
			inS++
		}
		stored = stored || w.programme == p && w.stores()
	}
	c.opened++
	s := c.scores[p]
	w := &Window{cache: c, programme: p, evict: evict, number: c.opened, score: s.current + s.last, repeat: stored}
	w.openedAt, w.head = now, p.Start
	if !stored && inS < maxNew && c.config.Capacity > 0 {
		w.part = partS
	}
	c.windows = append(c.windows, w)
	return w
}

// Tick takes the decision if an interval has ended. Request, Open and Append
// do so too.
func (c *Cache) Tick(now time.Duration) {
	interval := c.config.Interval
	if !c.started || c.next-now > 2*interval { // or the clock was set back
		c.started, c.next = true, now+interval
	}
	if now < c.next {
		return
	}
	missed := int64((now - c.next) / interval)
	c.next += time.Duration(missed+1) * interval
	// After a gap, the interval that just ended had no requests.
	for range 1 + min(missed, 1) {
		c.decide()
	}
}

func (c *Cache) forgetIfDone(w *Window) {
	if w.finished && len(w.pieces) == 0 && len(w.viewers) == 0 {
		c.windows = without(c.windows, w)
	}
}

func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
