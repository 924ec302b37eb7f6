package web

import (
	"net/netip"
	"slices"
	"time"

	"slwcache/internal/web/manifest"
	"slwcache/pieces"
)

// stream is one rendition: a channel of the cache.
type stream struct {
	channel    pieces.Channel
	name       string
	site       *site // nil for video in no manifest
	dash       bool
	live       bool // its segments are the live policy's, even once it has ended
	closed     bool
	serial     uint64 // of its last restart
	life       time.Duration
	lastNumber uint64
	entries    map[*entry]struct{}
	folders    []string // of its templates
	viewers    map[netip.Addr]time.Time
	used       time.Time
	counts     Counts

	title *title // on demand
	layer int

	history *history // live HLS

	last      sighting
	began     uint64 // the first sequence number seen since its last restart
	restarted time.Time

	// For a cluster.
	id      uint64    // the same on every node
	byTime  bool      // its numbers are DASH times
	private bool      // its last segment could not be shared
	first   sighting  // since it was last emptied, abridged
	floor   time.Time // what was seen until then is of an earlier broadcast
	lent    time.Time // when a neighbour last asked, if that was lately
	shelf   []*piece  // oldest first
}

// sighting is a stream as one manifest showed it.
type sighting struct {
	sent, arrived time.Time
	live          bool
	target        time.Duration
	epoch         string
	discontinuity uint64
	breaks        int // EXT-X-DISCONTINUITY tags, with the sequence's
	segments      []fingerprint
	sum           uint64 // of the manifest's text
	version       string // the manifest's validator
}

// fingerprint tells one segment from another that has its number.
type fingerprint struct {
	sequence, sum uint64
	clock         time.Time // zero where the playlist does not say
}

func (s *sighting) newest() uint64 {
	if len(s.segments) == 0 {
		return 0
	}
	return s.segments[len(s.segments)-1].sequence
}

func (p *Proxy) newStream(name string) *stream {
	if len(p.streams) >= maxStreams {
		var idlest *stream
		for _, s := range p.streams {
			if s != p.unlisted && (idlest == nil || s.used.Before(idlest.used)) {
				idlest = s
			}
		}
		p.closeStream(idlest)
	}
	p.lastChannel++
	s := &stream{channel: p.lastChannel, name: name, floor: p.purged, entries: map[*entry]struct{}{}, viewers: map[netip.Addr]time.Time{}}
	p.streams[s.channel] = s
	return s
}

func (s *stream) noteViewer(q *request, now time.Time) {
	s.used = now
	if q.ask != nil {
		s.lent = now
	} else if _, known := s.viewers[q.conn.Viewer]; known || len(s.viewers) < maxViewers {
		s.viewers[q.conn.Viewer] = now
	}
}

func (p *Proxy) closeStream(s *stream) {
	p.empty(s)
	p.forgetHistory(s)
	p.clearShelf(s)
	s.closed = true
	p.totals.add(s.counts)
	delete(p.streams, s.channel)
	p.setTitle(s, nil, 0)
	p.forgetTemplates(s)
}

func (p *Proxy) forgetTemplates(s *stream) {
	for _, folder := range s.folders {
		left := slices.DeleteFunc(p.catalog.matchers[folder], func(m matcher) bool { return m.stream == s })
		if p.catalog.matchers[folder] = left; len(left) == 0 {
			delete(p.catalog.matchers, folder)
		}
	}
	s.folders = nil
}

// empty drops a stream's segments, and voids its init segments.
func (p *Proxy) empty(s *stream) {
	for e := range s.entries {
		p.drop(e)
	}
	if s.serial, s.first = p.nextSerial(), (sighting{}); s.last.arrived.After(s.floor) {
		s.floor = s.last.arrived
	}
}

// observe takes in a new sighting, and empties the stream unless it plainly
// goes on from the last. It reports false for one that a later one overtook.
func (p *Proxy) observe(s *stream, now sighting) bool {
	before := &s.last
	if now.sent.Before(before.arrived) && now.epoch == before.epoch && now.newest() < before.newest() && agree(before.segments, now.segments) {
		return false
	}
	first := before.arrived.IsZero()
	restarted := !first && !s.continues(&now)
	if restarted {
		p.totals.Restarts++
		s.restarted = now.arrived
		p.empty(s)
		p.empty(p.unlisted) // its segments may be on a server that we cannot tie to it
	}
	if first || restarted {
		s.live, s.began = now.live, 0
		if len(now.segments) > 0 {
			s.began = now.segments[0].sequence
		}
	} else if now.version == "" && now.sum == before.sum {
		now.version = before.version
	}
	if s.first.arrived.IsZero() {
		s.first, p.unlisted.floor = now.abridged(now.newest()), now.arrived
	}
	s.last, s.used = now, now.arrived
	return true
}

// continues reports whether a sighting is surely of the same broadcast as the last.
func (s *stream) continues(now *sighting) bool {
	before := &s.last
	if now.epoch != before.epoch || now.live && !before.live || now.discontinuity < before.discontinuity ||
		now.newest() < before.newest() || !agree(before.segments, now.segments) {
		return false
	}
	rewritten := now.sum == before.sum && now.version != "" && before.version != "" && now.version != before.version
	if !before.live {
		return !rewritten && now.newest() == before.newest()
	}
	if s.dash {
		return true // a restart has a new availabilityStartTime
	}
	if len(now.segments) > 0 && len(before.segments) > 0 && now.segments[0].sequence > before.newest()+1 {
		return false // a leap, as when an encoder takes its first number from the clock
	}
	// A new broadcast may have caught up with the old one while nobody looked.
	// One that is far along needs long for that.
	made := min(before.newest()-s.began+1, 1<<20)
	unwatched := now.sent.Sub(before.arrived) > time.Duration(max(made/2, 2))*before.target
	young := len(now.segments) > 0 && now.segments[0].sequence <= 1
	return !unwatched && (!rewritten || !young)
}

// agree reports whether two lists mean the same by the numbers that they share.
func agree(a, b []fingerprint) bool {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].sequence < b[0].sequence:
			a = a[1:]
		case a[0].sequence > b[0].sequence:
			b = b[1:]
		case a[0].sum != b[0].sum, !a[0].clock.IsZero() && !b[0].clock.IsZero() && a[0].clock.Sub(b[0].clock).Abs() > time.Second:
			return false
		default:
			a, b = a[1:], b[1:]
		}
	}
	return true
}

// limit returns how long a live segment that is fetched now may answer for its URL.
func (s *stream) limit(now time.Time) time.Duration {
	// Just after a restart, stragglers ask for the old broadcast's files. With
	// only a template, no manifest tells when those have been overwritten.
	if s.dash && len(s.last.segments) == 0 && now.Before(s.restarted.Add(s.life)) {
		return s.last.target / 2
	}
	return s.life
}

// liveLife is how long a track's segments are worth keeping.
func liveLife(t *manifest.Track, target time.Duration) time.Duration {
	life := 3 * target
	for _, s := range t.Segments {
		life += s.Duration
	}
	if len(t.Segments) == 0 {
		life += time.Minute
	}
	return min(max(life, leastLiveLife), mostLiveLife)
}
