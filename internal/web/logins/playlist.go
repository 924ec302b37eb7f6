package logins

import (
	"hash/maphash"
	"slices"
	"time"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

const (
	maxMarks   = 16
	streamCost = 1024
	// maxTurns is how often two logins' playlists may take turns, each going on from its own and with nothing of the other's.
	maxTurns = 3
)

// stream is what is known of the logins of one.
type stream struct {
	site  *origin.Site // and path: of its playlist, if that has a login
	path  string
	check time.Time // when a segment is next compared

	last, other outline // of two different logins
	file        file    // the last playlist
	turns       int
	agreed      bool // two logins have had the same segments, so that one who differs is being shown an advert or the door
	doubted     bool
}

// file is what may tell two playlists apart whose segments have the same names.
type file struct {
	login, text uint64
	validator   uint64 // a hash, or 0
	newest      uint64
	date        time.Time // of the newest segment
}

func (g *Ledger) playlistFile(u *catalog.Update) (f file) {
	f.login = maphash.String(g.seed, u.Request.Login)
	var validator string
	if f.text, validator = u.Text(); validator != "" {
		f.validator = maphash.String(g.seed, validator)
	}
	if n := len(u.Entries); n > 0 {
		f.newest, f.date = u.Entries[n-1].Sequence, u.Entries[n-1].Clock
	}
	return f
}

// isTwinOf reports whether two logins seem to have files of their own, as channels do that one encoder makes in step.
func (f file) isTwinOf(o file) bool {
	return f.login != o.login && (f.text == o.text && f.validator != o.validator && f.validator != 0 && o.validator != 0 ||
		f.newest == o.newest && !f.date.Equal(o.date) && !f.date.IsZero() && !o.date.IsZero())
}

// outline is the end of a playlist.
type outline struct {
	login, newest uint64
	live          bool
	marks         []uint64
}

func (o *outline) meets(other *outline) bool {
	if !o.live && !other.live {
		return slices.Equal(o.marks, other.marks)
	}
	return slices.ContainsFunc(o.marks, func(mark uint64) bool { return slices.Contains(other.marks, mark) })
}

func (g *Ledger) streamOf(of *catalog.Stream) *stream {
	s, ok := g.streams.Use(of.Channel)
	if !ok {
		s = &stream{}
		g.streams.Put(of.Channel, s)
	}
	return s
}

// NoteManifest accepts the login that a manifest was given to, and those that it lists. The stream is that of a media playlist, or nil.
func (g *Ledger) NoteManifest(u *catalog.Update, of *catalog.Stream) {
	if of == nil && !u.DASH {
		return
	}
	q, now := u.Request, g.cfg.Now()
	var scopes []uint64
	add := func(site *origin.Site, login string) {
		switch {
		case login == "":
		case u.DASH:
			scopes = append(scopes, g.dashScope(site, login))
		default:
			scopes = append(scopes, maphash.Comparable(g.seed, scope{channel: of.Channel, login: login}))
		}
	}
	add(q.Site, q.Login)
	life := loginLife
	for _, t := range u.Tracks {
		var length time.Duration
		refs := slices.Concat(t.Inits, t.Parts)
		for _, s := range t.Segments {
			refs, length = append(refs, s.Ref), min(length+min(s.Duration, maxTitle), maxTitle)
		}
		for _, template := range t.Templates {
			refs = append(refs, manifest.Ref{URL: template.Prefix})
		}
		for _, r := range refs {
			if address, site := q.Locate(r.URL); site != nil {
				add(site, site.Login(address.EscapedPath()))
			}
		}
		if !u.Live {
			life = max(life, loginLife+length)
		}
	}
	g.mu.Lock()
	for _, scope := range slices.Compact(scopes) {
		g.accept(scope, now.Add(life))
	}
	mixed := of != nil && q.Login != "" && g.compare(u, g.streamOf(of), now)
	g.unlock()
	if mixed {
		g.cfg.Mixed(q.Site, q.Path())
	}
}

// NoteRefusal withdraws a login that the origin has refused a stream's playlist.
func (g *Ledger) NoteRefusal(q *origin.Request, of *catalog.Stream) {
	scope := g.scopeOf(q, of)
	g.mu.Lock()
	defer g.unlock()
	if _, known := g.accepted.Get(scope); known {
		g.accepted.Put(scope, time.Time{})
	}
}

// compare reports whether a stream's logins have playlists of different videos.
func (g *Ledger) compare(u *catalog.Update, s *stream, now time.Time) (mixed bool) {
	s.site, s.path = u.Request.Site, u.Request.Path()
	before := s.file
	if s.file = g.playlistFile(u); !s.doubted && s.file.isTwinOf(before) {
		s.doubted, s.check = true, now
	}
	if u.Kept.Count > 0 || len(u.Tracks) == 0 || len(u.Tracks[0].Segments) == 0 {
		return false
	}
	type mark struct {
		sequence uint64
		name     string
		duration time.Duration
	}
	this, segments := outline{login: maphash.String(g.seed, u.Request.Login), live: u.Live}, u.Tracks[0].Segments
	for _, segment := range segments[max(len(segments)-maxMarks, 0):] {
		this.newest = segment.Sequence
		this.marks = append(this.marks, maphash.Comparable(g.seed, mark{segment.Sequence, fileOf(segment.URL), segment.Duration}))
	}
	last, other := s.last, s.other
	if s.last = this; last.marks == nil || last.login == this.login {
		return false
	}
	s.other = last
	met := this.meets(&last)
	if !s.doubted && (!met && !this.meets(&other) && this.newest == last.newest || this.newest+1 < last.newest) {
		s.doubted, s.check = true, now
	}
	if s.agreed = s.agreed || met; s.agreed || this.live != last.live {
		return false
	}
	if this.meets(&other) {
		s.turns++
	}
	return !this.live || s.turns >= maxTurns
}
