package catalog

import (
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/policy/layers"
	"slwcache/internal/web/origin"
	"slwcache/pieces"
)

const (
	maxViewers = 4096 // counted for one stream
	viewerIdle = 30 * time.Second
)

// Stream is one rendition: a channel of the cache.
type Stream struct {
	Channel pieces.Channel
	Name    string // text from the network
	ID      uint64 // the same on every node
	DASH    bool
	// Private says that its last segment could not be shared, so that no peer is asked for the next.
	Private atomic.Bool

	site       *origin.Site // nil for video in no manifest
	lastNumber atomic.Uint64
	closed     atomic.Bool
	past       atomic.Bool // it is an origin's own catch-up

	// Guarded by the catalogue's lock.
	state         *State
	listed        []listed    // its segments' listings, oldest first
	folders       []cache.Key // of its templates
	fellBack      time.Time   // when a manifest last was far behind
	fall          fall
	quickRestarts int // in a row
	reader        *reader
	tail          *tail
	editions      map[uint64]*edition // by EditionOf, if it is Personal
	cost          int64
	present       time.Time // when a manifest last came that is not of the past

	mu      sync.Mutex // guards the rest
	counts  front.Counts
	viewers map[netip.Addr]time.Time
	used    time.Time
}

// State is a stream at one moment. It is replaced, never changed, so a request can read it without a lock.
type State struct {
	Live   bool          // its segments are the live policy's, even once it has ended
	Serial uint64        // of its last restart
	Life   time.Duration // of a live segment
	Began  uint64        // the first sequence number seen since its last restart
	Title  layers.Title  // on demand
	Layer  int
	// Personal says that its viewers have had adverts of their own, so its numbers are not the origin's.
	Personal bool

	first     Snapshot // since it was last emptied, abridged
	last      Snapshot
	seen      time.Time // when a manifest of it last came, if only one that was behind
	grown     time.Time // when an edition last added to it
	edition   uint64    // that last is of
	restarted time.Time
	floor     time.Time // what was seen until then is of an earlier broadcast
	doubt     doubt
	byTime    bool // its numbers are DASH times
}

// edit replaces the stream's state with a copy, which may be changed until the catalogue is unlocked.
func (s *Stream) edit() *State {
	s.state = new(*s.state)
	return s.state
}

// Unlisted reports whether s stands for all video that no manifest has named.
func (s *Stream) Unlisted() bool { return s.site == nil }

// Closed reports whether the catalogue has forgotten s.
func (s *Stream) Closed() bool { return s.closed.Load() }

// NextID numbers a segment. Numbers follow the order of first requests, since
// parts, ranges and variants may share a sequence number.
func (s *Stream) NextID() pieces.ID {
	return pieces.ID{Channel: s.Channel, Number: s.lastNumber.Add(1)}
}

// NoteUse keeps the stream from being forgotten, and counts a viewer unless that address is zero.
func (s *Stream) NoteUse(viewer netip.Addr, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used = now
	if _, known := s.viewers[viewer]; viewer.IsValid() && (known || len(s.viewers) < maxViewers) {
		s.viewers[viewer] = now
	}
}

// Count adds to the stream's counters.
func (s *Stream) Count(c front.Counts) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Add(c)
}

// Usage returns the stream's counters, and its viewers of the last 30 s.
func (s *Stream) Usage() (counts front.Counts, viewers int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts, len(s.viewers)
}

func (s *Stream) idle(now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Sub(s.used)
}

func (s *Stream) forgetViewers(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.viewers, func(_ netip.Addr, seen time.Time) bool { return now.Sub(seen) > viewerIdle })
}
