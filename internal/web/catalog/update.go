package catalog

import (
	"encoding/binary"
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"slwcache/internal/cache"
	"slwcache/internal/policy/layers"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

// trackMark joins a manifest's key and a track's id.
const trackMark = "\x00track "

// Update is what one manifest has told.
type Update struct {
	*manifest.Manifest
	Request *origin.Request
	Header  http.Header
	Key     cache.Key // of the manifest, whichever version was asked for
	Arrived time.Time
	Title   layers.Title
	Ended   bool // it is the last playlist of a live stream

	// For a media playlist that no later one has overtaken.
	Stream  *Stream
	State   *State
	First   uint64 // the oldest number that the origin still lists
	Edition uint64 // see EditionOf
	// Of a Personal stream, Entries has only the news, under the stream's numbers, and Lacks the numbers in whose place this edition has something else.
	Lacks   []uint64
	Spliced bool // its new entries follow another edition's adverts

	shared   bool
	snapshot Snapshot
	variants []uint64
	keys     []uint64
	tracks   []track
	afresh   bool                  // the stream's reader knows an earlier broadcast
	refs     map[manifest.Ref]*ref // for Listed
}

// track is a manifest's track with its URLs resolved, so that entering it takes no parsing.
type track struct {
	*manifest.Track
	fingerprints           []Fingerprint
	inits, segments, parts []ref
	templates              []matcher
}

// ref is a URL or a range of one. Its key is "" if it is not ours.
type ref struct {
	key         cache.Key
	hash, whole uint64
	ranged      bool // it has a length
	partial     bool // it has that or an offset
	serial      uint64
}

// Listed returns the key of one of the update's segments or init segments and the serial that it is listed under, or 0.
func (u *Update) Listed(r manifest.Ref) (key cache.Key, serial uint64) {
	if u.refs == nil {
		t := &u.tracks[0]
		u.refs = make(map[manifest.Ref]*ref, len(t.segments))
		for i := range t.inits {
			u.refs[t.Inits[i]] = &t.inits[i]
		}
		for i := range t.segments {
			u.refs[t.Segments[i].Ref] = &t.segments[i]
		}
	}
	if known := u.refs[r]; known != nil {
		return known.key, known.serial
	}
	return "", 0
}

// Text returns a hash of the manifest's text, and the validator that the origin itself has given it, if any.
func (u *Update) Text() (sum uint64, validator string) {
	if u.snapshot.Edge != "" {
		return u.snapshot.Sum, ""
	}
	return u.snapshot.Sum, u.snapshot.Validator
}

// reader reads one stream's playlists in turn, each for what is new in it. A stream
// loses its reader as soon as anything else changes what it knows.
type reader struct {
	mu sync.Mutex
	manifest.Reader
	shared bool // the last playlist was told to Config.Updated
	bytes  atomic.Int64
}

func (r *reader) cost() int64 {
	if r == nil {
		return 0
	}
	return r.bytes.Load()
}

// Learn reads a manifest that was asked for at a time. Shared says that anyone may see it.
func (c *Catalog) Learn(q *origin.Request, header http.Header, text []byte, sent time.Time, shared bool) (*Update, error) {
	defer c.cfg.Account.Trim()
	key := playlistKey(q)
	r, imported := c.readerOf(key), c.importsOf(q)
	r.mu.Lock()
	defer r.mu.Unlock()
	// The second round reads it in full, if what the reader has left out is needed after all.
	for full := shared && !r.shared; ; full = true {
		if full {
			r.Reader = manifest.Reader{}
		}
		r.Imports = imported
		m, err := r.Read(text, q.Base())
		if err != nil {
			c.unreadable(key, header["Content-Encoding"] != nil)
			// What is called a playlist may be a list of channels, or an error page.
			if !errors.Is(err, manifest.ErrNotManifest) || c.Classify(q).Kind == Playlist && !manifest.Begins(text) {
				c.cfg.Unread(q, err.Error())
			}
			return nil, err
		}
		r.shared = shared && (m.Skipped.Count == 0 || r.shared)
		r.bytes.Store(r.Cost())
		u := newUpdate(q, m, header, text, sent, c.cfg.Now())
		u.Key, u.Edition, u.shared = key, editionOf(q, shared), shared
		if !c.enter(u, r) {
			continue
		}
		if m.Unread != "" {
			c.cfg.Unread(q, m.Unread)
		}
		if shared && u.Stream != nil {
			c.cfg.Updated(u)
		}
		return u, nil
	}
}

func (c *Catalog) readerOf(key cache.Key) *reader {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.listings.get(hashOf(key + trackMark)); known.stream != nil && known.stream.reader != nil {
		return known.stream.reader
	}
	return &reader{}
}

func (c *Catalog) unreadable(key cache.Key, encoded bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.listings.get(hashOf(key)); known.kind == Unknown && encoded {
		c.listings.put(hashOf(key), listing{kind: Playlist}) // so that it is next asked for plain
	}
	// With no word on a restart, nothing of this stream can be trusted.
	if known := c.listings.get(hashOf(key + trackMark)); known.stream != nil {
		c.empty(known.stream)
	}
}

func newUpdate(q *origin.Request, m *manifest.Manifest, header http.Header, text []byte, sent, now time.Time) *Update {
	u := &Update{Manifest: m, Request: q, Header: header, Arrived: now}
	u.snapshot = Snapshot{Sent: sent, Arrived: now, Live: m.Live, Target: m.Target, Epoch: m.Epoch, Breaks: m.Breaks, Sum: xxhash.Sum64(text), Validator: header.Get("Etag")}
	u.snapshot.Validator, u.snapshot.Edge = strings.TrimPrefix(u.snapshot.Validator, "W/"), q.Edge // gzip weakens it
	// A time of change that is always now tells nothing.
	if u.snapshot.Validator == "" && header.Get("Last-Modified") != header.Get("Date") {
		u.snapshot.Validator = header.Get("Last-Modified")
	}
	for _, v := range m.Variants {
		u.variants = append(u.variants, resolve(q, manifest.Ref{URL: v.URL}).hash)
	}
	for _, address := range m.Keys {
		u.keys = append(u.keys, resolve(q, manifest.Ref{URL: address}).hash)
	}
	for i := range m.Tracks {
		u.tracks = append(u.tracks, resolveTrack(q, &m.Tracks[i]))
	}
	return u
}

func resolve(q *origin.Request, r manifest.Ref) ref {
	whole := q.KeyOf(r.URL)
	if whole == "" {
		return ref{}
	}
	key := origin.WithSpan(whole, httpcache.Span{Offset: r.Offset, Length: r.Length})
	return ref{key: key, hash: hashOf(key), whole: hashOf(whole), ranged: r.Length > 0, partial: r.Offset+r.Length > 0}
}

func resolveTrack(q *origin.Request, from *manifest.Track) track {
	t := track{Track: from, segments: make([]ref, 0, len(from.Segments)), fingerprints: make([]Fingerprint, 0, len(from.Segments))}
	for _, r := range from.Inits {
		t.inits = append(t.inits, resolve(q, r))
	}
	for _, r := range from.Parts {
		t.parts = append(t.parts, resolve(q, r))
	}
	var facts []byte
	_, pooled := q.Site.Pool()
	for _, s := range from.Segments {
		path, _, _ := strings.Cut(q.WithoutEdge(s.URL), "?") // edges and tokens may change
		if _, rest, ok := strings.Cut(path, "://"+q.Host); ok {
			path = rest
		}
		if q.Login != "" || pooled || q.Site.Login(path) != "" {
			path = path[strings.LastIndexByte(path, '/')+1:] // so may folders and hosts
		}
		facts = append(facts[:0], path...)
		for _, n := range [...]int64{s.Offset, s.Length, int64(s.Duration)} {
			facts = binary.BigEndian.AppendUint64(facts, uint64(n))
		}
		f := Fingerprint{Sequence: s.Sequence, Sum: xxhash.Sum64(facts)}
		if !s.Clock.IsZero() {
			f.Clock = s.Clock.UnixMilli()
		}
		t.segments, t.fingerprints = append(t.segments, resolve(q, s.Ref)), append(t.fingerprints, f)
	}
	for _, template := range from.Templates[max(len(from.Templates)-maxMatchers, 0):] {
		prefix, _, _ := strings.Cut(template.Prefix, "?")
		if u, site := q.Locate(prefix[:strings.LastIndexByte(prefix, '/')+1]); site != nil {
			folder, root := site.Key(u.EscapedPath(), ""), u.Scheme+"://"+u.Host
			if rest, ok := strings.CutPrefix(template.Prefix, root+u.EscapedPath()); ok {
				template.Prefix = root + site.WithoutLogin(u.EscapedPath(), "*") + rest
			}
			t.templates = append(t.templates, matcher{Template: template, folder: folder, root: root, track: from.ID})
		}
	}
	return t
}
