package web

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"slwcache/internal/recent"
	"slwcache/internal/web/manifest"
)

type kind uint8

const (
	unknown     kind = iota
	playlist         // or an MPD
	initSegment      // small, and needed by every newcomer
	segment
	key     // never cached
	growing // a live file that is asked for in ranges
)

// listing is what manifests have said about a URL.
type listing struct {
	kind   kind
	ranged bool // it is of one range of the URL
	voided bool // by a restart or a request, and not listed since
	layer  uint8
	stream *stream
	title  *title
	// serial changes whenever the URL may have come to mean other bytes, which
	// voids all that is held under it.
	serial   uint64
	sequence uint64
}

// catalog holds listings by the hash of their key. A collision could misjudge a
// URL's kind, but not mix up bytes: those are held under whole keys.
type catalog struct {
	listings recent.Map[uint64, listing]
	matchers map[string][]matcher // by the key of a folder
}

// matcher is a DASH template.
type matcher struct {
	manifest.Template
	root   string // the scheme and host that it begins with
	track  string
	stream *stream
}

func (c *catalog) get(hash uint64) (listing, bool) {
	l, ok := c.listings.Use(hash)
	if l.stream != nil && l.stream.closed {
		return listing{}, false
	}
	return l, ok
}

func (c *catalog) put(hash uint64, l listing) { c.listings.Put(hash, l) }

// listingOf is classify for a caller without the lock.
func (p *Proxy) listingOf(q *request) listing {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return listing{}
	}
	return p.classify(q)
}

// classify says what a request is for.
func (p *Proxy) classify(q *request) listing {
	if q.span != "" {
		if l, ok := p.catalog.get(p.hash(q.key + "\x00" + q.span)); ok {
			return l.current()
		}
	}
	if l, ok := p.catalog.get(p.hash(q.key)); ok {
		return l.current()
	}
	extension := strings.ToLower(path.Ext(q.URL.Path))
	if extension == ".m3u8" || extension == ".mpd" {
		return listing{kind: playlist}
	}
	if l, ok := p.matchTemplate(q); ok {
		p.catalog.put(p.hash(q.key), l)
		return l
	}
	if slices.Contains(segmentExtensions, extension) {
		return listing{kind: segment, stream: p.unlisted, serial: p.unlisted.serial}
	}
	return listing{}
}

// current voids a listing from before its stream's last restart.
func (l listing) current() listing {
	if s := l.stream; s != nil && l.serial < s.serial {
		l.serial, l.voided = s.serial, len(s.last.segments) > 0 // a template lists it still
	}
	return l
}

var segmentExtensions = []string{".ts", ".m4s", ".mp4", ".m4v", ".m4a", ".aac", ".cmfv", ".cmfa", ".cmft", ".webm"}

func (p *Proxy) matchTemplate(q *request) (listing, bool) {
	if len(p.catalog.matchers) == 0 {
		return listing{}, false
	}
	full := q.URL.EscapedPath()
	for _, uri := range [2]string{q.URL.RequestURI(), full} {
		for folder, depth := full, 0; depth < maxDepth && strings.Contains(folder, "/"); depth++ {
			folder = folder[:strings.LastIndexByte(folder, '/')]
			for _, m := range p.catalog.matchers[q.site.key(folder, "")] {
				if n, ok := m.Match(m.root + uri); ok {
					return listing{kind: segment, stream: m.stream, sequence: n, serial: p.nextSerial()}, true
				}
			}
		}
	}
	return listing{}, false
}

func mediaType(h http.Header) string {
	name, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(name))
}

func isManifestType(h http.Header) bool {
	name := mediaType(h)
	return strings.HasSuffix(name, "mpegurl") || name == "application/dash+xml"
}

// isPage reports whether a response is plainly no video, whatever its URL ends in.
func isPage(h http.Header) bool {
	name := mediaType(h)
	return name == "text/html" || name == "application/json" || strings.HasSuffix(name, "script")
}
