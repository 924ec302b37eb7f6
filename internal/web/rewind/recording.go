package rewind

import (
	"hash/maphash"
	"net/netip"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/share"
)

const (
	// maxLatency is how far a playlist's dates may lag our clock, and be believed.
	maxLatency = time.Minute
	maxCursors = 256 // of one recording; further viewers are served, but not known to the policy
	maxBreaks  = 64  // discontinuities before one segment
	cursorIdle = 30 * time.Second
	// pauseReach is how far a live viewer counts as about to rewind. Without it the policy would take one channel's whole past before another's oldest.
	pauseReach = timeshift.DefaultInterval
)

// recording is what a live stream's playlists have listed. It runs on through
// restarts, so it has a numbering of its own.
type recording struct {
	cfg     *RecorderConfig
	stream  *catalog.Stream
	channel *timeline.Channel
	id      string // random, so that a URL never comes to mean other bytes

	mu        sync.Mutex
	discarded bool
	timeline  *timeline.Timeline[*media] // nil until a playlist has come
	last      *segment
	// ahead is how far positions lie after their times: we saw the first segments later than they came out.
	ahead       time.Duration
	target      time.Duration
	serial      uint64    // the stream's, when it was last seen
	firstListed uint64    // the origin's number
	updated     time.Time // when a playlist last came
	// discontinuity is the origin's number for the last segment that was listed. It falls where tags leave a playlist uncounted.
	discontinuity uint64
	ended         bool
	personal      bool // its viewers have had adverts of their own
	queries       queries
	prefetching   bool
	awaited       map[uint64]*segment // listed and not held, by the serial of their listing
	inits         []*initSegment      // oldest first
	cursors       map[viewer]*cursor
	forPeers      peerSegments
}

type segment = timeline.Segment[*media]

// media is what a playlist said of a segment.
type media struct {
	sequence  uint64 // the origin's number
	name      uint64 // a hash of what the playlist called it
	breaks    uint64 // our discontinuity sequence number
	serial    uint64 // of its broadcast
	listing   uint64 // the serial that it awaits
	clock     int64  // as the origin dated it, in Unix milliseconds, or 0
	gap       bool
	tries     uint8 // to prefetch it
	extension string
	keys      *keys
	init      *initSegment
	audience
	*content // nil until it has been fetched
}

// content is what is kept of a response.
type content struct {
	mediaType, encoding string
	born                time.Time
	peer                string // that owns it, if any
	tag                 Tag
}

type initSegment struct {
	number    uint64 // of the first segment that needs it
	name      uint64 // the hash of its key
	listing   uint64
	extension string
	tries     uint8
	body      *cache.Body
	*content
}

// viewer is those at one address who play with one shift. Its zero value is all who play live.
type viewer struct {
	address netip.Addr
	shift   string
}

type cursor struct {
	*timeline.Cursor[*media]
	moved time.Time
}

var seed = maphash.MakeSeed()

func hashOf(key cache.Key) uint64 { return maphash.String(seed, string(key)) }

func (r *recording) positionOf(t time.Time) time.Duration { return r.cfg.Timelines.At(t) + r.ahead }

func (r *recording) update(u *catalog.Update) {
	if u.State.Serial < r.serial {
		return
	}
	if u.State.Serial != r.serial {
		clear(r.awaited)
	}
	r.target, r.serial, r.firstListed = max(r.target, u.Target), u.State.Serial, u.First
	r.compare(u)
	if len(u.Entries) > 0 {
		r.extend(u, u.Entries[max(len(u.Entries)-maxSegments, 0):])
	}
	r.ended, r.updated = !u.Live, u.Arrived
	if r.timeline != nil {
		r.watch(viewer{}, r.positionOf(u.Arrived)-pauseReach, u.Arrived)
		r.trim(u.Arrived)
	}
}

// liveEdge returns when a playlist's newest segment ended: by its own date if that is credible.
func liveEdge(newest manifest.Entry, arrived time.Time) time.Time {
	if end := newest.Clock.Add(newest.Duration); !end.After(arrived) && arrived.Sub(end) < maxLatency {
		return end
	}
	return arrived
}

// extend appends the entries that are new.
func (r *recording) extend(u *catalog.Update, entries []manifest.Entry) {
	start, last := r.positionOf(liveEdge(entries[len(entries)-1], u.Arrived)), r.last
	usual, doubted := meanDuration(entries), last != nil && last.Media.serial != r.serial
	if doubted && r.goesOn(entries, start, u.Arrived.Sub(r.updated)) {
		r.adopt(u, entries)
	}
	for len(entries) > 0 && last != nil && last.Media.serial == r.serial && entries[0].Sequence <= last.Media.sequence {
		if entries[0].Sequence == last.Media.sequence {
			r.discontinuity = entries[0].Discontinuity
		}
		entries = entries[1:]
	}
	for _, e := range entries {
		start -= e.Duration
	}
	// What seemed a restart may be none, and list again what we have.
	for len(entries) > 1 && last != nil && last.Media.serial != r.serial && start+entries[0].Duration/2 < last.End() {
		start, entries = start+entries[0].Duration, entries[1:]
	}
	if len(entries) > 0 && last != nil && last.Media.serial == r.serial {
		r.bridge(entries[0], start, usual)
		last = r.last
	}
	switch {
	case len(entries) == 0:
		return
	case last == nil:
		r.timeline = timeline.New[*media](r.channel, entries[0].Sequence, timeline.Options{})
	case start < last.End():
		r.ahead, start = r.ahead+last.End()-start, last.End()
	case start-last.End() <= 3*r.target && r.follows(entries[0]):
		start = last.End()
	}
	for _, e := range entries {
		m := r.newMedia(u, e, doubted)
		r.discontinuity, doubted = e.Discontinuity, false
		r.last = r.timeline.Begin(start, true, r.last != nil && m.breaks != r.last.Media.breaks, m)
		start += e.Duration
		r.timeline.Close(r.last, start, nil)
		r.await(u, r.last, e)
	}
}

func (r *recording) follows(next manifest.Entry) bool {
	return r.last.Media.serial == r.serial && r.last.Media.sequence+1 == next.Sequence
}

// newMedia describes the next segment. If a restart was in doubt before it, so is its init segment.
func (r *recording) newMedia(u *catalog.Update, e manifest.Entry, doubted bool) *media {
	m := &media{sequence: e.Sequence, name: nameOf(e), breaks: e.Discontinuity, serial: r.serial, gap: e.Gap, extension: extensionOf(e.URL, ".ts")}
	if !e.Clock.IsZero() {
		m.clock = e.Clock.UnixMilli()
	}
	before := &media{}
	if r.last != nil {
		before = r.last.Media
		m.breaks = before.breaks
		if !r.follows(e) {
			m.breaks++
		} else if e.Discontinuity > r.discontinuity {
			m.breaks += min(e.Discontinuity-r.discontinuity, maxBreaks)
		}
	}
	m.audience = newAudience(u, e, before, m.breaks != before.breaks)
	if len(e.Keys)+len(e.MapKeys) > 0 {
		mediaKeys, mediaOK := withoutTokens(u.Request, e.Keys)
		initKeys, initOK := withoutTokens(u.Request, e.MapKeys)
		m.keys = &keys{media: mediaKeys, init: initKeys, playlist: hashOf(u.Key)}
		m.keys.lend(u)
		if k := before.keys; k != nil && k.playlist == m.keys.playlist && k.owner == m.keys.owner && slices.Equal(k.media, mediaKeys) && slices.Equal(k.init, initKeys) {
			m.keys = k
		}
		m.gap = m.gap || !mediaOK || !initOK || httpcache.VariesByViewer(u.Header)
	}
	if e.Map.URL != "" {
		key, _ := u.Listed(e.Map)
		name := hashOf(key + cache.Key(path.Base(withoutQuery(e.Map.URL))))
		m.extension, m.init = extensionOf(e.URL, ".m4s"), before.init
		if m.init == nil || m.init.name != name || m.breaks != before.breaks || doubted || len(r.inits) == 0 {
			m.init = &initSegment{number: e.Sequence, name: name, extension: extensionOf(e.Map.URL, ".mp4")}
			if r.last != nil {
				m.init.number = r.last.Number + 1
			}
			r.inits = append(r.inits, m.init)
		}
	}
	return m
}

func withoutQuery(address string) string {
	address, _, _ = strings.Cut(address, "?")
	return address
}

var extensions = slices.Concat(catalog.SegmentExtensions, []string{".vtt", ".webvtt", ".mp3", ".ac3", ".ec3"})

// extensionOf returns a URL's extension, by which some players judge a segment.
func extensionOf(address, otherwise string) string {
	if i := slices.Index(extensions, strings.ToLower(path.Ext(withoutQuery(address)))); i >= 0 {
		return extensions[i]
	}
	return otherwise
}

// await notes the listings under which a segment and its init segment will come, unless they are here already.
func (r *recording) await(u *catalog.Update, s *segment, e manifest.Entry) {
	m := s.Media
	take := func(key cache.Key, serial uint64) {
		if o, version := r.cfg.Held(key, serial); o != nil {
			defer o.Body.Release()
			if !httpcache.VariesByViewer(o.Header) {
				r.record(share.Fetched{Object: o, Serial: serial, Version: version})
			}
		}
	}
	if m.gap {
		return
	}
	if key, serial := u.Listed(e.Ref); serial != 0 {
		m.listing, r.awaited[serial] = serial, s
		take(key, serial)
	}
	if key, serial := u.Listed(e.Map); serial != 0 && m.init.body == nil && m.init.listing != serial {
		m.init.listing = serial
		take(key, serial)
	}
}

func (r *recording) record(f share.Fetched) {
	kept := &content{mediaType: f.Header.Get("Content-Type"), encoding: f.Header.Get("Content-Encoding"), born: f.Born, peer: f.Peer}
	if f.Version != nil {
		kept.tag = Tag{r.stream.ID, f.Version.Object, f.Version.Number, f.Length, f.Body.Sum()}
	}
	s := r.awaited[f.Serial]
	if s != nil {
		delete(r.awaited, f.Serial)
		s.Media.content = kept
		s.Fill(f.Body, f.Peer != "" && !r.cfg.Replicate)
	}
	if owned(f) {
		r.keepForPeers(s, kept, f.Body)
	}
	for _, init := range r.inits {
		if init.listing == f.Serial && f.Serial != 0 && init.body == nil && f.Body.Hold(cache.Rewind) {
			init.body, init.content = f.Body, kept
		}
	}
}

// watch tells the policy where a viewer is.
func (r *recording) watch(v viewer, position time.Duration, now time.Time) {
	c := r.cursors[v]
	if c == nil && len(r.cursors) < maxCursors {
		if r.cursors == nil {
			r.cursors = map[viewer]*cursor{}
		}
		c = &cursor{Cursor: r.timeline.Cursor()}
		r.cursors[v] = c
		r.channel.Request(position, 0)
	}
	if c != nil {
		c.moved = now
		c.Move(position)
	}
}

func oldest(t *timeline.Timeline[*media]) (first *segment, count int) {
	if t != nil {
		t.Read(func(all []*segment) {
			if len(all) > 0 {
				first, count = all[0], len(all)
			}
		})
	}
	return first, count
}

func filled(s *segment) bool {
	_, filled := s.State()
	return filled
}

// trim forgets the segments that are too old, or that nobody can play any more.
func (r *recording) trim(now time.Time) {
	position := r.positionOf(now)
	first, count := oldest(r.timeline)
	for ; count > 1; first, count = oldest(r.timeline) {
		age := position - first.End()
		if (r.listed(first) || filled(first) || r.peerMayHold(first, age)) && age <= maxShift && count <= maxSegments {
			break
		}
		r.timeline.Forget(first.End())
		delete(r.awaited, first.Media.listing)
	}
	if len(r.awaited) > 2*count { // the policy has evicted some
		for serial, s := range r.awaited {
			if held, _ := s.State(); !held {
				delete(r.awaited, serial)
			}
		}
	}
	// An init segment goes with the last segment that needs it.
	for len(r.inits) > 1 && (first == nil || r.inits[1].number <= first.Number) {
		r.inits[0].drop()
		r.inits = r.inits[1:]
	}
	for v, c := range r.cursors {
		if now.Sub(c.moved) > max(cursorIdle, 3*r.target) {
			c.Leave()
			delete(r.cursors, v)
		}
	}
	r.forPeers.trim(r.cfg.Timelines.At(now))
}

// listed reports whether the origin's playlist still has a segment.
func (r *recording) listed(s *segment) bool {
	return s.Media.serial == r.serial && s.Media.sequence >= r.firstListed
}

func (i *initSegment) drop() {
	if i.body != nil {
		i.body.Drop(cache.Rewind)
		i.body = nil
	}
}

func (r *recording) discard() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.discarded = true
	for _, c := range r.cursors {
		c.Leave()
	}
	for _, init := range r.inits {
		init.drop()
	}
	for _, t := range []*timeline.Timeline[*media]{r.timeline, r.forPeers.timeline} {
		if t != nil {
			t.Discard()
		}
	}
}
