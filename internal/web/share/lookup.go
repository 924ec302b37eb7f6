package share

import (
	"hash/maphash"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
	"slwcache/pieces"
)

// finding is an object that is held, a fetch to follow, an outage to tell of, or a reason to pass.
type finding struct {
	held   *Object // retained
	fetch  *fetch  // joined
	outage *outage
	reason Reason
}

// search is one look into the index, under its lock.
type search struct {
	*Cache
	q   *Request
	now time.Time

	key     cache.Key
	span    httpcache.Span
	entry   *entry
	held    *Object // retained; fresh or not
	claimed bool    // it was fetched for a peer, and now answers our own manifest
	behind  bool    // a later manifest than the asking peer's has given the URL another meaning
}

func (c *Cache) lookup(q *Request) finding {
	if q.Peer == nil {
		q.Listing = c.cfg.Catalog.Classify(&q.Request)
	} else if listing, ok := c.cfg.Catalog.ClassifyForPeer(&q.Request, &q.Peer.Version, &q.Peer.Stream, q.Peer.Ranged); ok {
		q.Listing = listing
	} else {
		return finding{reason: notShareable}
	}
	switch q.Kind {
	case catalog.Unknown:
		return finding{reason: notVideo}
	case catalog.Key:
		return finding{reason: isKey}
	case catalog.Growing:
		return finding{reason: oddRange}
	}
	if c.unjudged(q) {
		return finding{reason: newLogin}
	}
	// VLC says no-cache with every request, also under another's name. Only for what is in no manifest may others mean it.
	if q.Kind != catalog.Playlist && (!q.unlisted() || strings.Contains(q.UserAgent(), "LibVLC")) {
		q.WaiveNoCache()
	}
	s := search{Cache: c, q: q, now: c.cfg.Now()}
	c.index.Lock()
	c.index.Sweep(s.now)
	found := s.find()
	c.index.Unlock()
	if (s.claimed || q.ForRecording && q.Stream != nil) && found.held != nil {
		c.cfg.Record(q.fetched(found.held, s.span, q.Serial, s.entry.Value.version))
	}
	if found.held == nil {
		s.held.release()
	}
	return found
}

// find chooses the key that answers the request.
func (s *search) find() finding {
	q := s.q
	switch {
	case q.Kind != catalog.Playlist:
		s.open(q.Key)
	case q.Edge != "": // an origin that only redirects may lack the files that its edges' playlists name
		s.open(q.OwnKey() + "\x00edge")
	default:
		s.open(q.OwnKey())
	}
	// Any range can be cut from the whole, and a closed one is an object of its own.
	if !q.Whole && q.Kind != catalog.Playlist && (q.Ranged || !s.usable()) {
		if q.Span.Length == 0 {
			return finding{reason: oddRange}
		}
		s.span = q.Span
		s.open(origin.WithSpan(q.Key, q.Span))
	}
	if q.variant == "" && s.held != nil && !s.held.Suits(&q.Request.Request) {
		q.varyBy(s.held)
	}
	if q.variant != "" {
		if len(s.key)+len(q.variant) > 2*maxKeyBytes {
			return finding{reason: tooLarge}
		}
		s.open(s.key + cache.Key(q.variant))
	}
	return s.decide()
}

// varyBy makes q look for its own variant, by the headers that o varies by.
func (q *Request) varyBy(o *Object) { q.variant = "\x00" + o.VariantOf(&q.Request.Request) }

// open finds what is held under a key, unless its URL has come to mean something else.
func (s *search) open(key cache.Key) {
	s.held.release()
	q, e := s.q, s.index.Get(key)
	s.key, s.entry, s.held, s.claimed = key, nil, nil, false
	switch {
	case e == nil:
		return
	case q.Peer == nil && e.Value.serial == q.Serial && (e.Place.Kind == cache.Manifest) == (q.Kind != catalog.Segment):
	case s.sameVersion(e):
		if q.Peer == nil {
			e.Value.serial, s.claimed = q.Serial, true
		}
	case q.Peer != nil && e.Value.version != nil && e.Value.version.Last.Sent.After(q.Peer.Version.Last.Sent):
		s.behind = true // it must not cost others the newer copy
		return
	default:
		s.index.Drop(e)
		return
	}
	s.entry = e
	if e.Body() != nil {
		s.held = e.Value.object
	}
}

// sameVersion reports whether an entry may answer the request, where one of the two is a peer's.
func (s *search) sameVersion(e *entry) bool {
	if e.Value.version == nil || e.Value.serial != unclaimed && e.Value.serial != s.q.Serial {
		return false
	}
	wanted := s.version(s.q.Span)
	return wanted != nil && e.Value.version.Covers(wanted)
}

func (s *search) version(span httpcache.Span) *catalog.Version {
	switch q := s.q; {
	case s.cfg.Peers == nil:
		return nil
	case q.Peer != nil:
		return new(q.Peer.Version) // an entry must not keep the whole request
	default:
		return q.Version(q.Key, span, s.now)
	}
}

func (s *search) usable() bool {
	q := &s.q.Request.Request
	return s.held != nil && s.held.Fresh(q, s.now) && s.held.Suits(q) && !s.doubts(s.held.doubt)
}

// doubts reports whether what was asked for under a doubt, or with 0 none, may be an earlier broadcast's.
func (s *search) doubts(then uint64) bool {
	now := s.q.Doubt()
	return now != 0 && now != then
}

// decide answers from the entry, or starts or joins its fetch.
func (s *search) decide() finding {
	q, e, usable := s.q, s.entry, s.usable()
	switch {
	case usable:
	case s.fetcher.ctx.Err() != nil, q.Control.OnlyIfCached:
		return finding{reason: notShareable}
	case q.Peer != nil && (s.behind || e != nil && e.Value.fetch != nil && e.Value.fetch.owner != ""):
		return finding{reason: notShareable} // two nodes must never wait for each other
	case e != nil && e.Value.fetch != nil && s.doubts(e.Value.fetch.q.Doubt()):
		return finding{reason: notShareable}
	case e != nil && e.Value.outage.covers(q, s.now):
		return finding{outage: e.Value.outage}
	case q.Method == http.MethodHead:
		return finding{reason: otherMethod}
	case (e == nil || e.Value.fetch == nil) && q.unlisted() && s.fetcher.hub.Has(q.Key):
		return finding{reason: streaming}
	case e == nil:
		e = s.add()
	}
	s.noteRequest(e)
	switch {
	case usable:
		return finding{held: s.held}
	case e.Value.fetch == nil:
		q.started = s.startFetch(e)
	}
	e.Value.fetch.parties++
	return finding{fetch: e.Value.fetch}
}

var audienceSeed = maphash.MakeSeed()

func (s *search) add() *entry {
	q := s.q
	var place cache.Place
	if q.Stream == nil {
		s.lastManifest++
		place.ID = pieces.ID{Channel: manifestChannel, Number: s.lastManifest}
	} else {
		place.ID = q.Stream.NextID()
	}
	switch {
	case q.Kind != catalog.Segment:
	case q.Stream.Unlisted():
		path, _, _ := strings.Cut(string(q.Key), "?")
		place.Kind, place.Audience = cache.UnlistedSegment, maphash.String(audienceSeed, path[:strings.LastIndexByte(path, '/')+1])
	case q.State.Live:
		place.Kind = cache.LiveSegment
	default:
		place.Kind, place.Title, place.Layer, place.Audience = cache.TitleSegment, q.State.Title, q.State.Layer, uint64(q.Stream.Channel)
	}
	e := s.index.Add(s.key, place, state{serial: q.Serial, version: s.version(s.span)})
	if q.Peer != nil {
		e.Value.serial = unclaimed
	}
	if v := e.Value.version; v != nil {
		e.Number, e.Numbered = v.Number, true
	}
	return e
}

// noteRequest tells the policies, once for each request.
func (s *search) noteRequest(e *entry) {
	q := s.q
	if q.counted {
		return
	}
	q.counted = true
	s.index.Request(e, s.now, q.Kind == catalog.Segment && q.Sequence == q.State.Began)
	if q.Kind == catalog.Segment {
		q.Stream.NoteUse(q.Viewer(), s.now)
	}
}

// Viewer is who asks, or the zero address for a peer.
func (q *Request) Viewer() netip.Addr {
	if q.Conn == nil {
		return netip.Addr{}
	}
	return q.Conn.Viewer
}

// fetched describes the whole object that has answered q, from an entry with a serial.
func (q *Request) fetched(o *Object, span httpcache.Span, serial uint64, v *catalog.Version) Fetched {
	if q.Ranged != (span.Length > 0) {
		serial = 0
	}
	return Fetched{Object: o, Stream: q.Stream, Serial: serial, Version: v, Live: q.State.Live}
}
