package share

import (
	"hash/crc32"
	"io"
	"maps"
	"net/http"
	"strings"

	"slwcache/internal/redact"
	"slwcache/internal/repeats"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

// Public reports whether all whom the origin lets in may see the video of a manifest that q got with a header.
func (q *Request) Public(h http.Header) bool {
	if h["Set-Cookie"] != nil {
		h = maps.Clone(h)
		q.Site.TakeCookies(h)
	}
	return q.Unshareable() == "" && q.Shareable(h)
}

// tokens is all that an origin may judge q by.
func (q *Request) tokens() string {
	return q.Login + "?" + q.URL.RawQuery + " " + strings.Join(q.Header["Cookie"], ";")
}

// unjudged reports whether the origin has yet to accept the login of a request for video. A peer has seen to its own viewers.
func (c *Cache) unjudged(q *Request) bool {
	return q.Login != "" && q.Peer == nil && q.Kind != catalog.Playlist && q.Stream != nil && !c.fetcher.logins.Admits(&q.Request, &q.Listing)
}

// judge returns why a response cannot be shared. From one that can, it takes what is only for the first asker. A playlist
// that sets a cookie is never shared: the next viewer may need one too.
func (f *fetch) judge(resp *http.Response) Reason {
	if f.q.Kind == catalog.Playlist {
		return f.refusal(resp)
	}
	if f.q.Login != "" {
		resp.Header.Del("Content-Location")
		resp.Header.Del("Link")
	}
	f.cookies = f.q.Site.TakeCookies(resp.Header)
	return f.refusal(resp)
}

// withCookies returns an object as the one that it was fetched for gets it.
func (f *fetch) withCookies(q *Request, o *Object) *Object {
	if f.cookies == nil || q.started != f {
		return o
	}
	own := *o
	own.Header = maps.Clone(o.Header)
	own.Header["Set-Cookie"] = f.cookies
	return &own
}

// noteManifest takes note of the origin's word on a login: a manifest, or with nil a status.
func (f *fetcher) noteManifest(q *Request, status int, u *catalog.Update) {
	switch {
	case len(q.Site.IgnorePath) == 0:
	case u != nil:
		s, _ := f.Catalog.StreamOf(u.Key)
		f.logins.NoteManifest(u, s)
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		if s, _ := f.Catalog.StreamOf(q.Key); s != nil {
			f.logins.NoteRefusal(&q.Request, s)
		}
	}
}

// unmix stops sharing by a pattern that has made different videos one, and forgets all that it may have mixed.
func (c *Cache) unmix(site *origin.Site, path string) {
	if pattern := site.DropPattern(path); pattern != "" {
		c.cfg.Catalog.Retain(func(other *origin.Site) bool { return !site.SharesPatterns(other) })
		c.Drop(nil) // so that the catalogue learns the streams again
		c.cfg.Counters.warn("mixed_videos", "ignore_path "+redact.Rules{}.Path(pattern)+" makes different videos from "+site.Name+" one, so it is no longer used",
			"keep a * only for logins and tokens, and write ? for a channel's folder")
	}
}

// noteSegment is told of each whole segment that comes, shared or not.
func (f *fetcher) noteSegment(q *Request, h http.Header, length int64, sum uint32) {
	if h["Content-Encoding"] == nil {
		f.logins.NoteBody(&q.Request, &q.Listing, length, sum)
	}
	if q.Kind != catalog.Segment {
		return
	}
	seen := fetchOf(&q.Request, length)
	seen.Range, seen.Sum = h.Get("Content-Range"), sum
	note := func(pair string) {
		if name, _, ok := strings.Cut(strings.TrimSpace(pair), "="); ok && !q.Site.IgnoresCookie(origin.CookieName(name)) {
			seen.Cookies = append(seen.Cookies, origin.CookieName(name))
		}
	}
	for pair := range strings.SplitSeq(strings.Join(q.Header["Cookie"], ";"), ";") {
		note(pair)
	}
	for _, line := range h["Set-Cookie"] {
		note(line)
	}
	f.Counters.noteFetch(seen)
}

// fetchOf describes a request's URL, less what the settings ignore.
func fetchOf(q *origin.Request, length int64) repeats.Fetch {
	seen := repeats.Fetch{
		Host: origin.Hostname(q.Site.Name), Intercepted: q.Site.Intercepted(), Path: q.Site.WithoutLogin(q.Path(), "*"),
		Query: origin.Without(q.URL.RawQuery, q.Site.Ignores), Length: length,
	}
	if pattern, _ := q.Site.Pool(); pattern != "" {
		seen.Host = pattern
	}
	return seen
}

// watch learns what it can from video that only one viewer gets.
func (f *fetcher) watch(q *Request, resp *http.Response) {
	if q.Stream == nil || q.Bypass != "" || q.Method != http.MethodGet || q.Header["Authorization"] != nil ||
		resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusPartialContent || resp.ContentLength == 0 || isPage(resp.Header) {
		return
	}
	if q.Login != "" && (!q.Stream.Unlisted() || httpcache.MediaType(resp.Header) != "text/plain") {
		f.logins.NoteAnswer(&q.Request, &q.Listing)
	}
	header := maps.Clone(resp.Header)
	asAsked := q.Whole && resp.StatusCode == http.StatusOK || q.Span.Length > 0 && q.Span.AnsweredBy(resp)
	if q.Whole && (httpcache.Span{Length: resp.ContentLength}).AnsweredBy(resp) { // as ffmpeg asks
		asAsked = true
		delete(header, "Content-Range")
	}
	// No setting would share what is marked private.
	marks := maps.Clone(header)
	delete(marks, "Set-Cookie")
	if asAsked && q.Shareable(marks) && !httpcache.EndsWithClose(resp) {
		own := *q
		resp.Body = &summedBody{ReadCloser: resp.Body, done: func(length int64, sum uint32) { f.noteSegment(&own, header, length, sum) }}
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli) // as of a cache.Body

// summedBody tells of its length and sum once it has been read whole.
type summedBody struct {
	io.ReadCloser
	done   func(length int64, sum uint32)
	length int64
	sum    uint32
}

func (b *summedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.length, b.sum = b.length+int64(n), crc32.Update(b.sum, castagnoli, p[:n])
	if err == io.EOF && b.done != nil { // a wrapped EOF is a cut connection
		b.done(b.length, b.sum)
		b.done = nil
	}
	return n, err
}
