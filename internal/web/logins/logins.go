// Package logins watches over the folders that ignore_path leaves out of keys. It remembers
// which logins an origin has accepted, and notices when they stand for different videos.
package logins

import (
	"hash/maphash"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/recent"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/origin"
	"slwcache/pieces"
)

const (
	// In each of two generations.
	maxLogins = 1 << 14
	maxBodies = 1 << 12
	entryCost = 64

	loginLife  = 5 * time.Minute
	maxTitle   = 24 * time.Hour
	firstCheck = 30 * time.Second // after a stream is first shared, one segment passes so that its bytes can be compared
	nextCheck  = 10 * time.Minute
)

// Config sets up a Ledger.
type Config struct {
	Account *cache.Account
	Now     func() time.Time
	// Mixed is told, with no lock held, of a path whose pattern makes different videos one.
	Mixed func(site *origin.Site, path string)
}

// Ledger is safe for concurrent use.
type Ledger struct {
	cfg  Config
	seed maphash.Seed

	mu       sync.Mutex
	accepted recent.Map[uint64, time.Time] // until when, by scope and login
	bodies   recent.Map[uint64, body]
	streams  recent.Map[pieces.Channel, *stream]
	charged  int64
	closed   bool
}

// body is what came for a segment.
type body struct {
	path   uint64 // with its login
	sum    uint32
	length int64
	until  time.Time
}

// New returns an empty ledger, which must be closed.
func New(cfg Config) *Ledger {
	return &Ledger{
		cfg: cfg, seed: maphash.MakeSeed(), accepted: recent.New[uint64, time.Time](maxLogins),
		bodies: recent.New[uint64, body](maxBodies), streams: recent.New[pieces.Channel, *stream](catalog.MaxStreams),
	}
}

// unlock charges what the tables have come to cost.
func (g *Ledger) unlock() {
	var cost int64
	if !g.closed {
		cost = int64((g.accepted.Len()+g.bodies.Len())*entryCost + g.streams.Len()*streamCost)
	}
	more := cost - g.charged
	g.charged = cost
	g.mu.Unlock()
	if more != 0 {
		g.cfg.Account.Charge(cache.Tables, more)
	}
}

// Close gives the memory back.
func (g *Ledger) Close() {
	g.mu.Lock()
	defer g.unlock()
	g.closed = true
}

// scope is what a login is accepted for: an HLS stream, a site's DASH, or a folder of video in no manifest.
type scope struct {
	channel      pieces.Channel
	place, login string
}

func (g *Ledger) scopeOf(q *origin.Request, s *catalog.Stream) uint64 {
	switch {
	case s.Unlisted():
		file, _, _ := strings.Cut(string(q.Key), "?")
		return maphash.Comparable(g.seed, scope{s.Channel, file[:strings.LastIndexByte(file, '/')+1], q.Login})
	case s.DASH:
		return g.dashScope(q.Site, q.Login)
	}
	return maphash.Comparable(g.seed, scope{channel: s.Channel, login: q.Login})
}

func (g *Ledger) dashScope(site *origin.Site, login string) uint64 {
	return maphash.Comparable(g.seed, scope{place: string(site.Key("", "")), login: login})
}

func (g *Ledger) accept(scope uint64, until time.Time) {
	if known, _ := g.accepted.Get(scope); known.After(until) {
		until = known
	}
	g.accepted.Put(scope, until)
}

// trusts reports whether a login has been accepted, and not refused since.
func (g *Ledger) trusts(scope uint64) bool {
	until, _ := g.accepted.Get(scope)
	return !until.IsZero()
}

// bodyID is the same for requests that must bring the same bytes, if their stream is one.
func (g *Ledger) bodyID(q *origin.Request, l *catalog.Listing) uint64 {
	type id struct {
		channel          pieces.Channel
		serial, sequence uint64
		name             string
		offset, length   int64
	}
	name := fileOf(q.URL.Path)
	if l.Stream.Unlisted() || l.Kind != catalog.Segment {
		name = string(q.Key)
	}
	return maphash.Comparable(g.seed, id{l.Stream.Channel, l.State.Serial, l.Sequence, name, q.Span.Offset, q.Span.Length})
}

func fileOf(address string) string {
	address, _, _ = strings.Cut(address, "?")
	return address[strings.LastIndexByte(address, '/')+1:]
}

// Admits reports whether a request with a login may share a segment. If not, it must pass, and its answer be noted.
func (g *Ledger) Admits(q *origin.Request, l *catalog.Listing) bool {
	scope, now := g.scopeOf(q, l.Stream), g.cfg.Now()
	g.mu.Lock()
	defer g.unlock()
	if until, _ := g.accepted.Use(scope); !now.Before(until) {
		return false
	}
	s := g.streamOf(l.Stream)
	if s.check.IsZero() {
		s.check = now.Add(firstCheck)
	}
	if now.Before(s.check) || l.Kind != catalog.Segment {
		return true
	}
	if known, _ := g.bodies.Get(g.bodyID(q, l)); !now.Before(known.until) || known.path == maphash.String(g.seed, q.URL.Path) {
		return true
	}
	s.check = now.Add(nextCheck)
	return false
}

// NoteAnswer is told when the origin begins to give video to a request. Its login must have been
// accepted before, or else prove itself by the bytes: some origins answer a wrong one with a video that says so.
func (g *Ledger) NoteAnswer(q *origin.Request, l *catalog.Listing) {
	scope := g.scopeOf(q, l.Stream)
	g.mu.Lock()
	defer g.unlock()
	if g.trusts(scope) && !l.Stream.Unlisted() {
		g.accept(scope, g.cfg.Now().Add(loginLife))
	}
}

// prove reports whether a login is accepted for video in no manifest. That takes
// two different bodies, since a video that says "please pay" is always the same.
func (g *Ledger) prove(scope uint64, this body, now time.Time) bool {
	if until, _ := g.accepted.Get(scope); now.Before(until) {
		return true
	}
	if last, _ := g.bodies.Get(scope); !now.Before(last.until) || last.sum == this.sum {
		this.until = now.Add(loginLife)
		g.bodies.Put(scope, this)
		return false
	}
	g.accept(scope, now.Add(loginLife))
	return true
}

// NoteBody compares a whole segment with what came for another login.
func (g *Ledger) NoteBody(q *origin.Request, l *catalog.Listing, length int64, sum uint32) {
	if len(q.Site.IgnorePath) == 0 || length == 0 {
		return
	}
	now, id, scope := g.cfg.Now(), g.bodyID(q, l), g.scopeOf(q, l.Stream)
	this := body{maphash.String(g.seed, q.URL.Path), sum, length, now.Add(l.State.Life)}
	g.mu.Lock()
	s := *g.streamOf(l.Stream)
	before, _ := g.bodies.Get(id)
	same := before.sum == sum && before.length == length
	trusted := g.trusts(scope) || q.Login == "" && s.site != nil
	if l.Stream.Unlisted() && q.Login != "" {
		trusted = g.prove(scope, this, now)
	}
	if trusted {
		g.bodies.Put(id, this)
	} else if same && q.Login != "" {
		g.accept(scope, now.Add(loginLife))
	}
	g.unlock()
	if trusted && !same && now.Before(before.until) && before.path != this.path {
		g.cfg.Mixed(q.Site, q.Path())
		if s.site != nil {
			g.cfg.Mixed(s.site, s.path)
		}
	}
}
