package share

import (
	"errors"
	"io"
	"net/http"
	"sync"

	"slwcache/internal/front"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/endless"
	"slwcache/internal/web/server"
)

// streaming is why a fetch is not shared as an object: it may never end. It is never counted.
const streaming Reason = "streaming"

// errRelayed ends a pass whose response package endless has taken over.
var errRelayed = errors.New("the response has been relayed")

func newHub(cfg Config) *endless.Hub {
	video := &Request{Listing: catalog.Listing{Kind: catalog.Segment}}
	return endless.New(endless.Config{
		Account: cfg.Account, Timelines: cfg.Timelines, Client: cfg.Client, Now: cfg.Now, Warn: cfg.Counters.warn, Repeated: cfg.Counters.noteTwins,
		Count: func(c front.Counts) { cfg.Counters.Count(video, c) },
	})
}

// Endless is the streams that are shared as they come.
func (c *Cache) Endless() *endless.Hub { return c.fetcher.hub }

// unlisted reports whether q has the look of video, but is in no manifest.
func (q *Request) unlisted() bool { return q.Kind == catalog.Segment && q.Stream.Unlisted() }

// mayStream leaves out an origin's catch-up, however live it looks: a viewer who joined another's would miss its start.
func (q *Request) mayStream() bool {
	return q.Bypass == "" && !catalog.AsksForPast(&q.Request) && (q.Kind == catalog.Unknown || q.unlisted()) && len(q.Key) <= maxKeyBytes && endless.Admits(&q.Request)
}

// visit is a request that may be for an endless stream. A nil one is not.
type visit struct {
	endless.Visit
	q *Request
}

// visit also returns what counts q as passed, once.
func (c *Cache) visit(q *Request, reason Reason) (v *visit, passed func()) {
	if reason == streaming {
		reason = notShareable
	}
	passed = sync.OnceFunc(func() { c.cfg.Counters.passed(q, reason) })
	if !q.mayStream() {
		passed()
		return nil, passed
	}
	v = &visit{endless.Visit{Hub: c.fetcher.hub, Request: &q.Request, Video: q.unlisted(), Leads: !q.unlisted() || reason == newLogin || q.Control.NoStore, Passed: passed}, q}
	if v.Video {
		v.Counted = q.Stream.Count
	}
	return v, passed
}

func (v *visit) join(w http.ResponseWriter) bool {
	if v == nil {
		return false
	}
	served, err := v.Join(w)
	return v.finish(w, served, err)
}

func (v *visit) relay(w http.ResponseWriter, resp *http.Response) bool {
	if v == nil {
		return false
	}
	v.Video = v.Video && !isPage(resp.Header) && !isManifestType(resp.Header)
	taken, err := v.Relay(w, resp)
	return v.finish(w, taken, err)
}

func (v *visit) finish(w http.ResponseWriter, served bool, err error) bool {
	switch {
	case v.Joined:
		v.q.Outcome.Note(coalesced, "")
	case served:
		v.q.Outcome.Note(miss, "")
	}
	if err != nil {
		v.q.abort(w)
	}
	return served
}

func (v *visit) end() {
	if v != nil {
		v.End()
	}
}

// streams reports whether a fetch's response is left to the request that started it, to be shared as an endless stream.
func (f *fetch) streams(resp *http.Response) bool {
	return f.q.unlisted() && f.fromPeer == nil && !f.revalidated && f.q.mayStream() &&
		!isPage(resp.Header) && !isManifestType(resp.Header) && endless.Takes(&f.q.Request, resp, true)
}

// followStream is follow for a fetch that streams.
func (c *Cache) followStream(w http.ResponseWriter, q *Request, f *fetch) (reason Reason, again bool) {
	if !q.mayStream() {
		return notShareable, false
	}
	v, _ := c.visit(q, streaming)
	defer v.end()
	if q.started != f {
		if v.join(w) {
			return "", false
		}
		return notShareable, f.storable // it may have been a segment, and be held by now
	}
	resp := *f.private
	resp.Header = resp.Header.Clone()
	if f.cookies != nil {
		resp.Header["Set-Cookie"] = f.cookies
	}
	v.Whole = f.keepWhole
	v.relay(w, &resp)
	return "", false
}

// keepWhole stores a body that was streamed, and was a segment after all.
func (f *fetch) keepWhole(content io.Reader, length int64) {
	f.index.Lock()
	worth := f.index.Worth(f.entry, f.sent)
	f.index.Unlock()
	body, err := f.Account.NewBody(length, worth)
	if err != nil {
		return
	}
	defer body.Release()
	if n, _ := server.Copy(appender(body.Append), content); n != length {
		return
	}
	whole := f.segment(f.private, body)
	whole.Length = length
	f.index.Lock()
	if e := f.entry; e.Value.fetch == nil && f.index.Get(e.Key) == e {
		e.Value.fetch = f
	}
	f.index.Unlock()
	f.finish(whole, whole.Status)
	body.Finish()
}

type appender func([]byte) error

func (a appender) Write(p []byte) (int, error) {
	if err := a(p); err != nil {
		return 0, err
	}
	return len(p), nil
}
