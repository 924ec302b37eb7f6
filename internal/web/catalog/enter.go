package catalog

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/layers"
	"slwcache/internal/web/manifest"
)

// enter takes in an update. It reports false, and changes nothing, if it needs the segments that r has left out.
func (c *Catalog) enter(u *Update, r *reader) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return true
	}
	if u.Kept.Count > 0 && !c.complete(u, r) {
		return false
	}
	own := c.listings.get(hashOf(u.Key))
	if own.kind != Playlist {
		own = listing{kind: Playlist}
	}
	own.title = cmp.Or(own.title, layers.Title(u.Key.Sum()))
	u.Title = own.title
	c.listings.put(hashOf(u.Key), own)
	for i, hash := range u.variants {
		if known := c.listings.get(hash); hash != 0 {
			c.listings.put(hash, listing{kind: Playlist, title: u.Title, layer: uint8(u.Variants[i].Layer), serial: known.serial})
		}
	}
	c.export(u)
	for i := range u.tracks {
		s := c.streamOf(u, &u.tracks[i])
		s.reader = nil
		if !c.ofPast(u) {
			s.present = u.Arrived
		}
		if c.enterTrack(u, &u.tracks[i], s, int(own.layer)) && !u.DASH {
			u.Stream, u.State = s, s.state
			if u.Live && !s.state.Personal && !u.afresh {
				s.reader = r
			}
		}
		c.settle(s)
	}
	for _, hash := range u.keys {
		if hash != 0 {
			c.listings.put(hash, listing{kind: Key})
		}
	}
	c.fit()
	return true
}

// complete gives an update the fingerprints of the segments that it has in common
// with the last, and reports whether that was r's and the update plainly goes on from it.
func (c *Catalog) complete(u *Update, r *reader) bool {
	known := c.listings.get(hashOf(u.Key + trackMark))
	s, t := known.stream, &u.tracks[0]
	if s == nil || s.reader != r {
		return false
	}
	last := &s.state.last
	end := last.from(u.Kept.First + u.Kept.Count)
	kept := last.Segments[last.from(u.Kept.First):end]
	if end < len(last.Segments) {
		kept = slices.Clip(kept) // parts or delta updates have gone further
	}
	t.fingerprints = append(kept, t.fingerprints...) // no snapshot reaches beyond the last one's end
	now := u.snapshotOf(t)
	return len(kept) > 0 && last.continuedBy(&now, false, s.state.Began)
}

func (u *Update) snapshotOf(t *track) Snapshot {
	s := u.snapshot
	s.Discontinuity, s.Segments = t.Discontinuity, t.fingerprints
	return s
}

// streamOf finds a track's stream: under this manifest's key, or, since viewers
// may each have a token of their own, by the segments that it names.
func (c *Catalog) streamOf(u *Update, t *track) *Stream {
	hash := hashOf(u.Key + trackMark + cache.Key(t.ID))
	if known := c.listings.get(hash); known.stream != nil {
		return known.stream
	}
	q, s, past := u.Request, c.namesake(u, t), c.ofPast(u)
	if s == nil || !s.join(u, t, past) {
		id := (q.Site.Key(q.URL.EscapedPath(), "") + trackMark + cache.Key(t.ID)).Sum()
		if past {
			id = (u.Key + trackMark + cache.Key(t.ID)).Sum()
		}
		s = c.byID(id, u.Live)
		if s == nil || !s.state.last.Arrived.IsZero() && !c.isEditionOf(u, t, s) { // or else only peers have asked for it
			s = c.newStream(&Stream{Name: strings.TrimSpace(q.ChannelName() + " " + t.ID), ID: id, DASH: u.DASH, site: q.Site})
		}
		s.past.Store(past)
	}
	c.listings.put(hash, listing{stream: s})
	return s
}

// isEditionOf reports whether a track has a stream's segments, though adverts have given them other numbers.
func (c *Catalog) isEditionOf(u *Update, t *track, s *Stream) bool {
	return slices.ContainsFunc(t.segments, func(r ref) bool { return r.key != "" && c.listings.get(r.hash).stream == s }) && c.joins(u, t, s)
}

func (c *Catalog) namesake(u *Update, t *track) *Stream {
	for _, template := range t.templates {
		for _, m := range c.listings.matchers[template.folder] {
			if m.Prefix == template.Prefix && m.track == t.ID && u.Request.URL.RawQuery != "" {
				return m.stream
			}
		}
	}
	for i, r := range slices.Backward(t.segments) {
		if known := c.listings.get(r.hash); r.key != "" && known.kind == Segment && known.sequence == t.Segments[i].Sequence && known.stream != c.unlisted {
			return known.stream
		}
	}
	return nil
}

// enterTrack lists a track's URLs, and empties its stream first unless the track plainly
// goes on from the last. It reports false for one that is behind the last.
func (c *Catalog) enterTrack(u *Update, t *track, s *Stream, layer int) bool {
	now, known := u.snapshotOf(t), !s.state.last.Arrived.IsZero()
	switch c.judge(u, t, s, &now) {
	case behind:
		return false
	case anEdition:
		return true
	case goesOn:
		c.goOn(u, t, s, &now, layer, false)
		s.caughtUp()
		return true
	}
	if known {
		c.restarts++
		c.noteRestart(u, s, &now)
		c.empty(s)
		c.empty(c.unlisted) // its segments may be on a server that we cannot tie to it
		s.state.restarted = now.Arrived
	}
	now = u.snapshotOf(t)
	s.tail, s.editions, u.afresh = nil, nil, u.Skipped.Count > 0
	state := s.edit()
	state.Personal, state.doubt, s.fall = false, doubt{}, fall{}
	c.goOn(u, t, s, &now, layer, true)
	return true
}

// verdict is what a track is to its stream.
type verdict int

const (
	newBroadcast verdict = iota
	goesOn               // from the last
	behind               // and has been listed
	anEdition            // and has been entered
)

// judge completes now with what a delta update skips, and compares it with the stream.
func (c *Catalog) judge(u *Update, t *track, s *Stream, now *Snapshot) verdict {
	before := s.state.last
	if before.Arrived.IsZero() || s.fall.refuted {
		return newBroadcast
	}
	if !s.state.Personal {
		now.Segments = u.withSkipped(t, &before)
		overtaken := before.overtakes(now)
		before.Arrived = s.state.seen
		switch {
		case !overtaken && (u.Kept.Count > 0 || before.continuedBy(now, s.DASH, s.state.Began)):
			return goesOn
		case (overtaken || lags(u, t, s, &before, now, len(before.Segments), s.state.Began)) && !c.renames(t, s):
			if !overtaken {
				inAdverts := u.Edition != s.state.edition && before.Breaks > now.Breaks // another viewer has begun its own
				c.fallBack(u, s, now.newest(), inAdverts || u.explains(&before, now))
			}
			c.listLate(u, t, s)
			return behind
		case overtaken:
			return behind
		}
	}
	if c.enterEdition(u, t, s) {
		return anEdition
	}
	return newBroadcast
}

// goOn makes a snapshot the stream's last, and lists its URLs.
func (c *Catalog) goOn(u *Update, t *track, s *Stream, snapshot *Snapshot, layer int, begins bool) {
	before, now, old := s.state.last, *snapshot, s.tail
	known := !before.Arrived.IsZero()
	if old != nil && old.guessed && u.Skipped.Count == 0 && len(u.Keys)+len(t.Inits) > 0 {
		c.cfg.Forgotten(s) // It was recorded without its keys or maps.
	}
	s.tail = u.goOnFrom(old, t)
	if u.Skipped.Count > 0 && old != nil {
		now.Breaks = before.Breaks + int(s.tail.Discontinuity-old.Discontinuity)
	}
	state := s.edit()
	if begins {
		state.Live, state.Began = now.Live, now.oldest()
	} else if now.Validator == "" && now.Sum == before.Sum {
		now.Validator, now.Edge = before.Validator, before.Edge
	}
	if state.first.Arrived.IsZero() {
		state.first, c.unlisted.edit().floor = now.abridged(now.newest()), now.Arrived
	}
	if state.Title == 0 && !state.Live {
		state.Title, state.Layer = u.Title, max(layer, t.Layer)
	}
	state.last, state.seen, state.Life = now, now.Arrived, liveLife(u, t)
	state.byTime = slices.ContainsFunc(t.Templates, func(template manifest.Template) bool { return template.ByTime })
	state.edition, u.First = u.Edition, u.first()
	u.Ended = u.Ended || state.Live && !u.Live
	s.NoteUse(netip.Addr{}, now.Arrived)
	c.listings.put(idHash(s.ID, state.Live), listing{stream: s})

	// An encoder that restarts and appends to its playlist rewrites its init segment.
	broken := known && (now.Breaks != before.Breaks || now.Discontinuity != before.Discontinuity)
	for i := range t.inits {
		c.list(&t.inits[i], listing{kind: Init, stream: s}, broken, begins)
	}
	for i, segment := range t.Segments {
		c.list(&t.segments[i], listing{kind: Segment, stream: s, sequence: segment.Sequence}, known && segment.Sequence > before.newest(), begins)
	}
	for i := range t.parts {
		c.list(&t.parts[i], listing{kind: Segment, stream: s, sequence: now.newest() + 1}, false, begins)
	}
	c.listings.setTemplates(s, t.templates)
}

// list enters a URL. It keeps its serial, and so its bytes, only if it was listed for the same thing before.
func (c *Catalog) list(r *ref, l listing, isNew, begins bool) {
	if r.key == "" {
		return
	}
	if r.partial && l.stream.state.Live {
		c.listings.put(r.whole, listing{kind: Growing})
		if !r.ranged {
			return
		}
	}
	if old := c.listings.get(r.hash); c.stands(old, l, isNew, begins) {
		r.serial = old.serial
		return
	}
	c.relist(r, l)
}

// relist gives a URL a new serial, which voids what is held of it.
func (c *Catalog) relist(r *ref, l listing) {
	l.ranged, l.serial = r.ranged, c.nextSerial()
	r.serial = l.serial
	c.listings.put(r.hash, l)
}

// stands reports whether an old listing of a URL still holds beside a new one.
func (c *Catalog) stands(old, l listing, isNew, begins bool) bool {
	state := l.stream.state
	switch {
	case old.kind != l.kind, old.stream == c.unlisted, old.serial < old.stream.state.Serial:
		return false
	case old.stream.past.Load() && !l.stream.past.Load():
		return false
	case l.stream.past.Load() && old.stream.lends(state.last.Arrived):
		return true
	case old.stream != l.stream:
		// Streams may share segments, as they do advertisements. But one that
		// begins may be the other's next broadcast, under a new token.
		other := old.stream.state
		return !other.Live && !state.Live || !begins && other.last.lists(old.sequence, state.last.Arrived)
	case l.kind == Init:
		return !isNew
	case old.sequence == l.sequence && (!isNew || state.Serial == 0):
		return true
	}
	// It is named twice, or is a part of a segment that is now whole.
	return !isNew && state.last.lists(old.sequence, state.last.Arrived)
}

// liveLife is how long a track's segments are worth keeping.
func liveLife(u *Update, t *track) time.Duration {
	life := min(u.Target, maxLiveLife) * time.Duration(3+min(u.Kept.Count+u.Skipped.Count, 1<<20))
	for _, s := range t.Segments {
		life += min(s.Duration, maxLiveLife)
	}
	if len(t.fingerprints) == 0 {
		life += time.Minute
	}
	return min(max(life, minLiveLife), maxLiveLife)
}
