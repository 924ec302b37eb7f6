package web

import (
	"crypto/rand"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"slwcache/internal/web/manifest"
)

// history is what a live stream's playlists have listed, for time shift. It
// runs on through restarts, so it has a numbering of its own.
type history struct {
	id        string // random, so that a URL never comes to mean other bytes
	cues      []*cue
	awaited   map[string][]*piece // listed and not held, by name
	target    time.Duration
	serial    uint64 // the stream's, when it was last seen
	ended     bool
	recording bool
}

// cue is one segment of a history. Only its pieces and its start ever change.
type cue struct {
	number, breaks          uint64 // our media and discontinuity sequence numbers
	sequence, discontinuity uint64 // and the origin's
	serial                  uint64 // of its broadcast
	start                   time.Time
	clock                   time.Time // as the origin dated it, or zero
	duration                time.Duration
	gap                     bool
	keys, mapKeys           []manifest.Key
	source                  uint64 // the hash of the key of the playlist that gave those
	media, init             *piece
}

func (c *cue) end() time.Time { return c.start.Add(c.duration) }

// remember adds a playlist that anyone may see to its stream's history.
func (l *lesson) remember(cues []manifest.Entry, header http.Header) {
	p := l.p
	known, _ := p.catalog.get(p.hash(l.key + trackMark))
	s := known.stream
	switch {
	case s == nil || l.overtaken:
		return
	case !s.live:
		p.forgetHistory(s)
		return
	case len(cues) == 0:
		return
	case s.history == nil:
		s.history = &history{id: strings.ToLower(rand.Text()[:idLength])}
	}
	h := s.history
	h.target, h.serial, h.ended = max(h.target, l.Target), s.serial, !l.Live
	cues = cues[max(len(cues)-maxCues, 0):]
	l.extend(s, cues, variesByViewer(header))
	l.await(s, cues)
	p.trimHistory(s, s.last.arrived)
}

func variesByViewer(h http.Header) bool {
	return slices.ContainsFunc(headerList(h["Vary"]), func(name string) bool { return name != "Origin" && name != "Accept-Encoding" })
}

// liveEdge returns when a playlist's newest segment ended: by its own date if that is credible.
func liveEdge(newest manifest.Entry, arrived time.Time) time.Time {
	if end := newest.Clock.Add(newest.Duration); !end.After(arrived) && arrived.Sub(end) < mostLatency {
		return end
	}
	return arrived
}

// extend appends the cues that are new.
func (l *lesson) extend(s *stream, cues []manifest.Entry, personal bool) {
	h, edge := s.history, liveEdge(cues[len(cues)-1], s.last.arrived)
	var last *cue
	if len(h.cues) > 0 {
		last = h.cues[len(h.cues)-1]
	}
	for len(cues) > 0 && last != nil && last.serial == s.serial && cues[0].Sequence <= last.sequence {
		cues = cues[1:]
	}
	start := edge
	for _, c := range cues {
		start = start.Add(-c.Duration)
	}
	// What seemed a restart may be none, and list again what we have.
	for len(cues) > 1 && last != nil && last.serial != s.serial && start.Add(cues[0].Duration/2).Before(last.end()) {
		start, cues = start.Add(cues[0].Duration), cues[1:]
	}
	if len(cues) > 0 && last != nil {
		switch late := start.Sub(last.end()); {
		case late < 0: // we saw the earlier ones later than they came out
			for _, c := range h.cues {
				c.start = c.start.Add(late)
			}
		case late <= 3*h.target && last.precedes(cues[0], s):
			start = last.end()
		}
	}
	for _, listed := range cues {
		last = l.newCue(s, listed, last)
		last.start, start = start, start.Add(listed.Duration)
		last.gap = last.gap || personal && len(last.keys)+len(last.mapKeys) > 0
		h.cues = append(h.cues, last)
		l.p.archive.cues++
	}
}

func (c *cue) precedes(next manifest.Entry, s *stream) bool {
	return c.serial == s.serial && c.sequence+1 == next.Sequence
}

func (l *lesson) newCue(s *stream, listed manifest.Entry, last *cue) *cue {
	c := &cue{
		number: listed.Sequence, breaks: listed.Discontinuity, sequence: listed.Sequence, discontinuity: listed.Discontinuity,
		serial: s.serial, clock: listed.Clock, duration: listed.Duration, gap: listed.Gap, source: l.p.hash(l.key),
	}
	c.keys, c.mapKeys = l.blankTokens(c, listed.Keys), l.blankTokens(c, listed.MapKeys)
	if last != nil {
		if c.number, c.breaks = last.number+1, last.breaks; !last.precedes(listed, s) || last.discontinuity != c.discontinuity {
			c.breaks++
		}
		if slices.Equal(c.keys, last.keys) {
			c.keys = last.keys
		}
	}
	c.media = &piece{number: c.number, extension: extensionOf(listed.URL, ".ts")}
	if listed.Map.URL == "" {
		return c
	}
	name, ok := l.nameOf(listed.Map)
	if !ok {
		name = listed.Map.URL
	}
	if c.media.extension = extensionOf(listed.URL, ".m4s"); last != nil && last.init != nil && last.init.name == l.p.hash(name) && last.breaks == c.breaks {
		c.init = last.init
	} else {
		c.init = &piece{number: c.number, init: true, name: l.p.hash(name), extension: extensionOf(listed.Map.URL, ".mp4")}
	}
	return c
}

// extensionOf returns a URL's extension, by which some players judge a segment.
func extensionOf(address, otherwise string) string {
	address, _, _ = strings.Cut(address, "?")
	for _, known := range [][]string{segmentExtensions, {".vtt", ".webvtt", ".mp3", ".ac3", ".ec3"}} {
		if i := slices.Index(known, strings.ToLower(path.Ext(address))); i >= 0 {
			return known[i]
		}
	}
	return otherwise
}

// blankTokens takes the viewer's tokens out of the URLs of keys. If one stays, the cue is of no use to others.
func (l *lesson) blankTokens(c *cue, keys []manifest.Key) []manifest.Key {
	keys = slices.Clone(keys)
	for i, k := range keys {
		address := l.q.withoutHost(k.URL) // the next viewer may know us by another name
		keys[i].URL = l.q.site.withTokens(address, "")
		file, query, _ := strings.Cut(address, "?")
		rest := file + "?" + without(query, func(name string) bool { return slices.Contains(l.q.site.IgnoreQuery, name) })
		if l.q.site.echoesToken(l.q.URL.RawQuery, []byte(rest)) {
			c.gap = true
			return nil
		}
	}
	return keys
}

// withTokens gives a URL's ignored parameters the values that they have in a query.
func (s *site) withTokens(address, own string) string {
	file, query, ok := strings.Cut(address, "?")
	if !ok {
		return address
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		if name, _, _ := strings.Cut(pair, "="); slices.Contains(s.IgnoreQuery, name) {
			if pairs[i] = without(own, func(other string) bool { return other != name }); pairs[i] == "" {
				pairs[i] = name + "="
			}
		}
	}
	return file + "?" + strings.Join(pairs, "&")
}

// eachListed calls f for each piece of the history that a playlist of the present broadcast lists.
func (h *history) eachListed(cues []manifest.Entry, f func(*cue, *piece, manifest.Ref)) {
	at := len(h.cues) - 1
	for _, listed := range slices.Backward(cues) {
		for at >= 0 && h.cues[at].serial == h.serial && h.cues[at].sequence > listed.Sequence {
			at--
		}
		if at < 0 || h.cues[at].serial != h.serial {
			return
		}
		if c := h.cues[at]; c.sequence == listed.Sequence && !c.gap && !listed.Gap {
			if f(c, c.media, listed.Ref); c.init != nil {
				f(c, c.init, listed.Map)
			}
		}
	}
}

// await notes the names under which the listed pieces will come.
func (l *lesson) await(s *stream, cues []manifest.Entry) {
	p, h := l.p, s.history
	h.awaited = map[string][]*piece{}
	var lastInit *piece
	h.eachListed(cues, func(_ *cue, pc *piece, ref manifest.Ref) {
		if pc.held != nil || pc == lastInit {
			return
		}
		if pc.init {
			lastInit = pc
		}
		name, ok := l.nameOf(ref)
		if known, listed := p.catalog.get(p.hash(name)); ok && listed {
			pc.serial, h.awaited[name] = known.current().serial, append(h.awaited[name], pc)
		}
	})
	for name, waiting := range h.awaited { // some are here already
		if !waiting[0].init {
			if e := p.entries[name]; e != nil && e.held != nil {
				p.keep(s, e, e.held)
			}
		} else if r, ok := p.small.Get(name); ok {
			p.keep(s, &entry{key: name, serial: r.serial}, r)
		}
	}
}

// trimHistory forgets the cues that are too old, or that nobody can play any more.
func (p *Proxy) trimHistory(s *stream, now time.Time) {
	h := s.history
	for h != nil && len(h.cues) > 1 {
		c := h.cues[0]
		listed := c.serial == s.serial && len(s.last.segments) > 0 && c.sequence >= s.last.segments[0].sequence
		if (listed || c.media.held != nil || p.mayRecall(s, c, now)) && now.Sub(c.end()) <= mostShift && len(h.cues) <= maxCues && p.archive.cues <= maxAllCues {
			return
		}
		if p.discard(c.media); c.init != h.cues[1].init {
			p.discard(c.init)
		}
		h.cues[0], h.cues = nil, h.cues[1:]
		p.archive.cues--
	}
}

func (p *Proxy) forgetHistory(s *stream) {
	if h := s.history; h != nil {
		for _, c := range h.cues {
			p.discard(c.media)
			p.discard(c.init)
		}
		p.archive.cues -= len(h.cues)
		s.history = nil
	}
}
