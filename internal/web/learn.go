package web

import (
	"bytes"
	"encoding/binary"
	"net/http"
	"slices"
	"strings"
	"time"

	"slwcache/internal/web/manifest"
)

// lesson is what one manifest teaches.
type lesson struct {
	*manifest.Manifest
	p         *Proxy
	q         *request
	key       string // of the manifest, whichever version was asked for
	title     *title
	ended     bool // it is the last playlist of a live stream
	begins    bool // the track in hand is new to us, or has restarted
	overtaken bool // a later manifest came first
}

// readManifest reads a response's body, if it is small enough, and learns from
// it before any viewer can act on it. The response can still be read whole.
func (p *Proxy) readManifest(q *request, resp *http.Response, sent time.Time) (body []byte, l *lesson, err error) {
	whole := resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusPartialContent && q.whole
	if !whole {
		return nil, nil, nil
	}
	if body, err = readSmall(resp, manifest.MaxBytes); err != nil {
		return nil, nil, err
	}
	text := unpacked(resp.Header, body)
	m, parseErr := manifest.Parse(text, q.base())
	var cues []manifest.Entry
	if parseErr == nil && q.unshareable() == "" && shareable(resp.Header) {
		cues = m.Entries
	}
	l = &lesson{Manifest: m, p: p, q: q, key: q.site.key(q.URL.EscapedPath(), without(q.URL.RawQuery, isDirective))}

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return body, nil, nil
	}
	if parseErr != nil {
		if q.kind == unknown && resp.Header["Content-Encoding"] != nil {
			p.catalog.put(p.hash(l.key), listing{kind: playlist}) // so that it is next asked for plain
		}
		// With no word on a restart, nothing of this stream can be trusted.
		if known, ok := p.catalog.get(p.hash(l.key + trackMark)); ok {
			p.empty(known.stream)
		}
		return body, nil, nil
	}
	seen := sighting{sent: sent, arrived: p.cfg.Now(), live: m.Live, target: m.Target, epoch: m.Epoch, sum: p.digest(text)}
	seen.breaks = bytes.Count(text, []byte("#EXT-X-DISCONTINUITY"))
	// A time of change that is always now tells nothing.
	if seen.version = resp.Header.Get("Etag"); seen.version == "" && resp.Header.Get("Last-Modified") != resp.Header.Get("Date") {
		seen.version = resp.Header.Get("Last-Modified")
	}
	l.learn(seen)
	l.remember(cues, resp.Header)
	return body, l, nil
}

// trackMark joins a manifest's key and a track's id.
const trackMark = "\x00track "

func (l *lesson) learn(seen sighting) {
	p := l.p
	own, _ := p.catalog.get(p.hash(l.key))
	if own.kind != playlist {
		own = listing{kind: playlist}
	}
	if len(l.Variants) > 0 || !l.Live {
		if own.title == nil || own.title.closed {
			own.title, own.layer = p.titleNamed(l.q.site.sharedName(l.key), seen.arrived), 0
		}
		l.title = own.title
	}
	p.catalog.put(p.hash(l.key), own)

	for _, v := range l.Variants {
		if name, ok := l.keyOf(v.URL); ok {
			known, _ := p.catalog.get(p.hash(name))
			p.catalog.put(p.hash(name), listing{kind: playlist, title: l.title, layer: uint8(v.Layer), serial: known.serial})
		}
	}
	for i := range l.Tracks {
		l.learnTrack(&l.Tracks[i], seen, int(own.layer))
	}
	for _, address := range l.Keys {
		if name, ok := l.keyOf(address); ok {
			p.catalog.put(p.hash(name), listing{kind: key})
		}
	}
}

func (l *lesson) learnTrack(t *manifest.Track, seen sighting, layer int) {
	p, s := l.p, l.streamOf(t)
	seen.discontinuity = t.Discontinuity
	var facts []byte
	for _, seg := range t.Segments {
		path, _, _ := strings.Cut(seg.URL, "?") // tokens may change
		if _, rest, ok := strings.Cut(path, "://"+l.q.Host); ok {
			path = rest
		}
		facts = append(facts[:0], path...)
		for _, n := range [...]int64{seg.Offset, seg.Length, int64(seg.Duration)} {
			facts = binary.BigEndian.AppendUint64(facts, uint64(n))
		}
		sum := p.digest(facts)
		seen.segments = append(seen.segments, fingerprint{seg.Sequence, sum, seg.Clock})
	}
	newest, known, serial := s.last.newest(), !s.last.arrived.IsZero(), s.serial
	// An encoder that restarts and appends to its playlist rewrites its init segment.
	broken := known && (seen.breaks != s.last.breaks || seen.discontinuity != s.last.discontinuity)
	if l.overtaken = !p.observe(s, seen); l.overtaken {
		return
	}
	s.byTime = slices.ContainsFunc(t.Templates, func(template manifest.Template) bool { return template.ByTime })
	p.register(s)
	l.begins = !known || s.serial != serial
	l.ended = l.ended || s.live && !l.Live
	if s.life = liveLife(t, l.Target); !s.live {
		p.setTitle(s, l.title, max(layer, t.Layer))
	}
	for _, ref := range t.Inits {
		l.list(ref, listing{kind: initSegment, stream: s}, broken)
	}
	for _, seg := range t.Segments {
		l.list(seg.Ref, listing{kind: segment, stream: s, sequence: seg.Sequence}, known && seg.Sequence > newest)
	}
	for _, ref := range t.Parts {
		l.list(ref, listing{kind: segment, stream: s, sequence: seen.newest() + 1}, false)
	}
	l.listTemplates(t, s)
}

// streamOf finds a track's stream: under this manifest's key, or, since viewers
// may each have a token of their own, by the segments that it names.
func (l *lesson) streamOf(t *manifest.Track) *stream {
	p := l.p
	hash := p.hash(l.key + trackMark + t.ID)
	if known, ok := p.catalog.get(hash); ok {
		return known.stream
	}
	s := l.namesake(t)
	if s == nil {
		name := l.q.URL.Path
		if l.q.site.dialled.IsValid() || l.q.site.Host != "" {
			name = hostname(l.q.Host) + name
		}
		id := l.q.site.sharedName(l.q.site.key(l.q.URL.EscapedPath(), "") + trackMark + t.ID)
		if s = p.registered(id, l.Live); s == nil || !s.last.arrived.IsZero() { // or else only neighbours have asked for it
			s = p.newStream(strings.TrimSpace(name + " " + t.ID))
		}
		s.id, s.dash, s.site = id, l.DASH, l.q.site
	}
	p.catalog.put(hash, listing{stream: s})
	return s
}

func (l *lesson) namesake(t *manifest.Track) *stream {
	for _, template := range t.Templates {
		if folder, _, ok := l.folderOf(template); ok {
			for _, m := range l.p.catalog.matchers[folder] {
				if m.Prefix == template.Prefix && m.track == t.ID && l.q.URL.RawQuery != "" {
					return m.stream
				}
			}
		}
	}
	for _, seg := range slices.Backward(t.Segments) {
		if hash, ok := l.hashOf(seg.Ref); ok {
			if known, _ := l.p.catalog.get(hash); known.kind == segment && known.sequence == seg.Sequence && known.stream != l.p.unlisted {
				return known.stream
			}
		}
	}
	return nil
}

// list enters a URL in the catalog. It keeps its serial, and so its bytes, only
// if it was listed for the same thing before.
func (l *lesson) list(ref manifest.Ref, entry listing, isNew bool) {
	p := l.p
	hash, ok := l.hashOf(ref)
	if !ok {
		return
	}
	if entry.ranged = ref.Length > 0; ref.Offset+ref.Length > 0 && entry.stream.live {
		whole, _ := l.hashOf(manifest.Ref{URL: ref.URL})
		p.catalog.put(whole, listing{kind: growing})
		if !entry.ranged {
			return
		}
	}
	old, listed := p.catalog.get(hash)
	switch {
	case !listed || old.kind != entry.kind || old.stream == p.unlisted || old.serial < old.stream.serial:
	case old.stream != entry.stream:
		// Streams may share segments, as they do advertisements. But one that
		// begins may be the other's next broadcast, under a new token.
		if other := old.stream; !other.live && !entry.stream.live || !l.begins && other.lists(old.sequence, entry.stream.last.arrived) {
			return
		}
	case entry.kind == initSegment && isNew:
	case entry.kind == initSegment, old.sequence == entry.sequence && (!isNew || entry.stream.serial == 0):
		return
	case entry.stream.lists(old.sequence, entry.stream.last.arrived) && !isNew:
		return // named twice, or a part of a segment that is now whole
	}
	entry.serial = p.nextSerial()
	p.catalog.put(hash, entry)
}

// lists reports whether a sequence number is in the stream's manifest as it is now.
func (s *stream) lists(sequence uint64, now time.Time) bool {
	last := &s.last
	return (len(last.segments) == 0 || sequence >= last.segments[0].sequence) && now.Sub(last.arrived) <= 3*last.target
}

func (l *lesson) listTemplates(t *manifest.Track, s *stream) {
	c := &l.p.catalog
	l.p.forgetTemplates(s)
	for _, template := range t.Templates[max(len(t.Templates)-maxMatchers, 0):] {
		if folder, root, ok := l.folderOf(template); ok && len(c.matchers[folder]) < maxMatchers {
			if c.matchers == nil {
				c.matchers = map[string][]matcher{}
			}
			c.matchers[folder] = slices.Insert(c.matchers[folder], 0, matcher{template, root, t.ID, s})
			s.folders = append(s.folders, folder)
		}
	}
}

// folderOf returns the key of the folder that all of a template's URLs lie under.
func (l *lesson) folderOf(t manifest.Template) (folder, root string, ok bool) {
	prefix, _, _ := strings.Cut(t.Prefix, "?")
	u, s := l.p.locate(l.q, prefix[:strings.LastIndexByte(prefix, '/')+1])
	if s == nil {
		return "", "", false
	}
	return s.key(strings.TrimSuffix(u.EscapedPath(), "/"), ""), u.Scheme + "://" + u.Host, true
}

func (l *lesson) hashOf(ref manifest.Ref) (uint64, bool) {
	name, ok := l.nameOf(ref)
	return l.p.hash(name), ok
}

func (l *lesson) nameOf(ref manifest.Ref) (string, bool) {
	name, ok := l.keyOf(ref.URL)
	if ref.Length > 0 {
		name += "\x00" + spanOf(ref.Offset, ref.Length)
	}
	return name, ok
}

// keyOf returns the key under which a player's request for a URL will come, if it will come to us.
func (l *lesson) keyOf(address string) (string, bool) {
	u, s := l.p.locate(l.q, address)
	if s == nil {
		return "", false
	}
	return s.key(u.EscapedPath(), u.RawQuery), true
}
