package catalog

import (
	"hash/maphash"
	"path"
	"slices"
	"strings"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/layers"
	"slwcache/internal/recent"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

// Kind is what a URL is.
type Kind uint8

// The kinds.
const (
	Unknown  Kind = iota
	Playlist      // or an MPD
	Init          // small, and needed by every newcomer
	Segment
	Key     // never cached
	Growing // a live file that is asked for in ranges
)

// SegmentExtensions mark video that no manifest has named.
var SegmentExtensions = []string{".ts", ".m4s", ".mp4", ".m4v", ".m4a", ".aac", ".cmfv", ".cmfa", ".cmft", ".webm"}

const (
	maxOthers   = 1 << 14 // listings of all but segments, in each of two generations
	maxFormer   = 1024    // listings of a live stream's segments that have left its manifest
	maxMatchers = 64      // DASH templates in one folder
	maxDepth    = 8       // folders below a template's
	listingCost = 128
)

// Listing is what manifests have said about a URL.
type Listing struct {
	Kind   Kind
	Ranged bool // it is of one range of the URL
	Voided bool // by a restart or a request, and not listed since
	Stream *Stream
	State  *State // the stream's, when the listing was looked up
	// Serial changes whenever the URL may have come to mean other bytes, which voids all that is held under it.
	Serial   uint64
	Sequence uint64
}

// LiveLife returns how long a live segment that is fetched now may answer for its URL.
func (l *Listing) LiveLife(now time.Time) time.Duration {
	// Just after a restart, stragglers ask for the old broadcast's files. With
	// only a template, no manifest tells when those have been overwritten.
	if s := l.State; l.Stream.DASH && len(s.last.Segments) == 0 && now.Before(s.restarted.Add(s.Life)) {
		return s.last.Target / 2
	}
	return l.State.Life
}

// listing is a Listing as it is stored.
type listing struct {
	kind             Kind
	ranged, voided   bool
	aside            bool // only some viewers have it, so its number is just the stream's newest of the time
	layer            uint8
	title            layers.Title // of a playlist
	stream           *Stream
	serial, sequence uint64
}

// current voids a listing from before its stream's last restart.
func (l listing) current() Listing {
	out := Listing{Kind: l.kind, Ranged: l.ranged, Voided: l.voided, Stream: l.stream, Serial: l.serial, Sequence: l.sequence}
	if l.stream != nil {
		out.State = l.stream.state
		if l.serial < out.State.Serial {
			out.Serial, out.Voided = out.State.Serial, len(out.State.last.Segments) > 0 // a template lists it still
		}
	}
	return out
}

// listed is a stream's note of a listing, by which it takes that back.
type listed struct{ hash, serial, sequence uint64 }

// matcher is a DASH template.
type matcher struct {
	manifest.Template
	folder cache.Key // that all of its URLs lie under
	root   string    // the scheme and host that it begins with
	track  string
	stream *Stream
}

// listings holds listings by the hash of their key. A collision could misjudge a
// URL's kind, but not mix up bytes: those are held under whole keys.
type listings struct {
	segments map[uint64]listing // each is in its stream's list too
	others   recent.Map[uint64, listing]
	matchers map[cache.Key][]matcher // by folder
}

var seed = maphash.MakeSeed()

func hashOf(key cache.Key) uint64 { return maphash.String(seed, string(key)) }

func (t *listings) get(hash uint64) listing {
	l, ok := t.segments[hash]
	if !ok {
		l, _ = t.others.Use(hash)
	}
	if l.stream != nil && l.stream.Closed() {
		return listing{}
	}
	return l
}

func (t *listings) put(hash uint64, l listing) {
	if l.kind != Segment {
		delete(t.segments, hash)
		t.others.Put(hash, l)
		return
	}
	if _, ok := t.others.Get(hash); ok {
		t.others.Put(hash, listing{})
	}
	t.segments[hash], l.stream.listed = l, append(l.stream.listed, listed{hash, l.serial, l.sequence})
}

// trim takes back a stream's oldest listings: all if it is closed, and else those that it has long left behind.
func (t *listings) trim(s *Stream) {
	for state := s.state; len(s.listed) > 0; s.listed = s.listed[1:] {
		old, last := s.listed[0], &state.last
		current := old.serial >= state.Serial && (!state.Live || old.sequence >= last.oldest() && old.sequence <= last.newest() && len(last.Segments) > 0)
		if !s.Closed() && (current || len(s.listed) <= len(last.Segments)+maxFormer) {
			return
		}
		if t.segments[old.hash].serial == old.serial {
			delete(t.segments, old.hash)
		}
	}
}

// match finds the template that a request is of.
func (t *listings) match(q *origin.Request) (s *Stream, sequence uint64) {
	if len(t.matchers) == 0 {
		return nil, 0
	}
	full := q.URL.EscapedPath()
	plain := q.Site.WithoutLogin(full, "*")
	for _, uri := range [2]string{origin.JoinQuery(plain, q.URL.RawQuery), plain} {
		for folder, depth := full, 0; depth < maxDepth && strings.Contains(folder, "/"); depth++ {
			folder = folder[:strings.LastIndexByte(folder, '/')]
			for _, m := range t.matchers[q.Site.Key(full[:len(folder)+1], "")] {
				if n, ok := m.Match(m.root + uri); ok {
					return m.stream, n
				}
			}
		}
	}
	return nil, 0
}

// setTemplates replaces a stream's templates.
func (t *listings) setTemplates(s *Stream, templates []matcher) {
	for _, folder := range s.folders {
		t.matchers[folder] = slices.DeleteFunc(t.matchers[folder], func(m matcher) bool { return m.stream == s })
		if len(t.matchers[folder]) == 0 {
			delete(t.matchers, folder)
		}
	}
	s.folders = nil
	for _, m := range templates {
		if len(t.matchers[m.folder]) < maxMatchers {
			at := 0
			if m.stream = s; s.past.Load() { // the live stream keeps its URLs
				at = len(t.matchers[m.folder])
			}
			t.matchers[m.folder], s.folders = slices.Insert(t.matchers[m.folder], at, m), append(s.folders, m.folder)
		}
	}
}

// Classify says what a request is for.
func (c *Catalog) Classify(q *origin.Request) Listing {
	whole, ranged := hashOf(q.Key), uint64(0)
	if q.Span.Length > 0 {
		ranged = hashOf(origin.WithSpan(q.Key, q.Span))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if ranged != 0 {
		if l := c.listings.get(ranged); l.kind != Unknown {
			return l.current()
		}
	}
	if l := c.listings.get(whole); l.kind != Unknown {
		return l.current()
	}
	extension := strings.ToLower(path.Ext(q.URL.Path))
	if extension == ".m3u8" || extension == ".mpd" {
		return Listing{Kind: Playlist}
	}
	if s, sequence := c.listings.match(q); s != nil {
		l := listing{kind: Segment, stream: s, sequence: sequence, serial: c.nextSerial()}
		c.listings.put(whole, l)
		return l.current()
	}
	if slices.Contains(SegmentExtensions, extension) {
		return Listing{Kind: Segment, Stream: c.unlisted, State: c.unlisted.state, Serial: c.unlisted.state.Serial}
	}
	return Listing{}
}

// Invalidate voids a URL that a request has changed (RFC 9111, section 4.4).
func (c *Catalog) Invalidate(key cache.Key, was Listing) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if was.Kind != Unknown && (was.Stream == nil || !was.Stream.Closed()) {
		l := c.listings.get(hashOf(key))
		l.kind, l.stream, l.sequence, l.serial, l.voided = was.Kind, was.Stream, was.Sequence, c.nextSerial(), true
		c.listings.put(hashOf(key), l)
	}
}
