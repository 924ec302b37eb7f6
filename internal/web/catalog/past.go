package catalog

import (
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/origin"
)

// An origin's own catch-up may list the segments that its live playlist once did. That is another stream, and no restart.

// pastMark follows the key of a manifest that is known to be of the past.
const pastMark = "\x00past"

// NotePast says that the origin has named a manifest in answer to a request for the past.
func (c *Catalog) NotePast(manifest cache.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed && c.listings.get(hashOf(manifest+trackMark)).stream == nil {
		c.listings.put(hashOf(manifest+pastMark), listing{kind: Playlist})
	}
}

// AsksForPast reports whether a request names a position that is part of its key.
func AsksForPast(q *origin.Request) bool {
	name := catchup.Name(q.URL.RawQuery)
	return name != "" && !q.Site.Ignores(name)
}

func (c *Catalog) ofPast(u *Update) bool {
	return AsksForPast(u.Request) || c.listings.get(hashOf(u.Key+pastMark)).kind != Unknown
}

// Past reports whether the update is of an origin's own catch-up, which is not to be recorded.
func (u *Update) Past() bool { return u.Stream.past.Load() && AsksForPast(u.Request) }

// join reports whether a new manifest's track is of a stream that has the same segments. Where either
// is of the past, it must plainly go on from the other, as when the origin has ignored the position.
func (s *Stream) join(u *Update, t *track, past bool) bool {
	if !past && !s.past.Load() {
		return true
	}
	last, now := &s.state.last, u.snapshotOf(t)
	if now.Live != last.Live || now.oldest() < last.oldest() || !past && now.oldest() > last.oldest()+1 || !last.continuedBy(&now, s.DASH, s.state.Began) {
		return false
	}
	s.past.Store(past && s.past.Load())
	return true
}

// lends reports whether a stream of the past may use the listings of s. That takes a live
// playlist so recent that the other's cannot be of a new broadcast which only it has shown.
func (s *Stream) lends(now time.Time) bool { return now.Sub(s.present) <= s.state.last.Target }
