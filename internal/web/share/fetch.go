package share

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/server"
)

const (
	// The lifetime of video on demand where the origin gives none, and the longest.
	onDemandGuess = 5 * time.Minute
	maxLife       = 24 * time.Hour
)

// fetch is one request to the origin, for all who want its answer. It belongs
// to none of them: it lives while any does, and has deadlines of its own.
type fetch struct {
	*fetcher
	q       Request // a copy of the one that it was started for
	entry   *entry
	span    httpcache.Span
	sent    time.Time
	stop    context.CancelFunc
	stale   *Object          // to revalidate, or nil
	last    *text            // the manifest that it replaces, or nil
	doubted *content         // the copy that it is to be compared with, or nil
	owner   string           // the peer to ask first, if any
	version *catalog.Version // and what to ask it for

	// Guarded by the index's lock.
	parties   int
	beyond    int  // of the parties, those who have read past a body that overflowed
	released  bool // the fetch has let go of its body
	satisfied bool // someone has had all that it asked for, so the rest is worth having
	finished  bool

	interim chan interim // for the request that started it

	// At most one of these three is set before headed is closed.
	headed      chan struct{}
	shared      *Object
	private     *http.Response // only for the request that started it
	err         error
	reason      Reason        // why it is private
	storable    bool          // it streams, but may yet prove a segment to keep
	overloaded  bool          // the origin's error is shared as an outage
	revalidated bool          // shared is an old object that the origin has confirmed
	cookies     []string      // that the origin has set for the request that started it
	text        *text         // if the answer is a manifest, shared or not
	packed      *wire         // if it came in gzip
	fromPeer    *PeerResponse // if the answer is the owner's

	mu       sync.Mutex
	progress chan struct{} // closed at each change
	ended    error         // io.EOF once whole
	rest     io.Reader     // what did not fit, until someone takes it
}

// content stands for a body's bytes.
type content struct {
	length int64
	sum    uint32
}

func contentOf(o *Object) content { return content{o.Body.Len(), o.Body.Sum()} }

var errOverflow = errors.New("the body does not fit the cache")

// startFetch asks the origin, or first a peer, on behalf of the request.
func (s *search) startFetch(e *entry) *fetch {
	q := s.q
	ctx, stop := context.WithCancel(s.fetcher.ctx)
	f := &fetch{fetcher: s.fetcher, q: *q, entry: e, span: s.span, sent: s.now, stop: stop, parties: 1, interim: make(chan interim, maxInterim), headed: make(chan struct{}), progress: make(chan struct{})}
	f.q.Request, f.q.started = q.Copy(ctx, q.URL.RawQuery), nil // the client's handler may return, or try again
	if s.held != nil {
		f.last = s.held.text
	}
	if s.held != nil && s.doubts(s.held.doubt) {
		f.doubted = new(contentOf(s.held))
	}
	if s.held != nil && s.held.Suits(&q.Request.Request) && s.held.Validate(http.Header{}, f.rewritten()) {
		f.stale = s.held
		f.stale.Body.Retain()
	} else if e.Value.version != nil && q.Peer == nil && !q.Stream.Private.Load() { // a peer's request goes to no other
		f.version = s.version(s.span)
	}
	if f.version != nil {
		f.owner = s.cfg.Peers.Owner(f.version.Number)
	}
	refetch := e.Evicted() && s.held == nil && e.Place.Kind == cache.LiveSegment && f.owner == ""
	e.Value.fetch, e.Fetching = f, true
	f.running.Go(func() {
		defer f.leave(false)
		defer f.stale.release()
		if refetch {
			f.Counters.warn("evicted", "live segments are evicted while viewers still want them, and are fetched again", raiseMemory)
		}
		f.run()
	})
	return f
}

// rewritten reports whether the origin may write the file again under its name.
func (f *fetch) rewritten() bool { return f.q.Kind != catalog.Segment || f.doubted != nil }

// toOrigin sends the shared request.
func (f *fetch) toOrigin(ctx context.Context) (*http.Response, error) {
	out := f.q.Shared(f.span)
	if f.stale != nil {
		f.stale.Validate(out.Header, f.rewritten())
	}
	if f.q.Kind == catalog.Playlist {
		out.Header.Set("Accept-Encoding", "gzip")
	}
	return f.Client.Do(f.hearInterim(ctx), &f.q.Request, out)
}

func (f *fetch) run() {
	resp, err := f.obtain()
	if err != nil {
		f.err = err
		f.finish(nil, 0)
		close(f.headed)
		return
	}
	if f.q.Kind == catalog.Playlist {
		f.packed = unpack(resp)
	}
	f.revalidated = f.stale != nil && resp.StatusCode == http.StatusNotModified
	if f.revalidated {
		_ = resp.Body.Close()
		resp = f.stale.Renewed(resp) //nolint:bodyclose // its body is in memory
		resp.Body = io.NopCloser(bytes.NewReader(f.stale.Body.Bytes()))
	}
	f.reason = f.judge(resp)
	f.noteOutage(resp)
	switch {
	case f.q.Kind != catalog.Segment:
		f.shared, f.err = f.readSmall(resp)
	case f.streams(resp):
		f.storable = f.reason == "" && !httpcache.EndsWithClose(resp)
		f.reason = streaming
		context.AfterFunc(f.q.Context(), f.hub.Expect(f.q.Key))
	case f.reason != "":
		f.notePrivacy()
	case f.revalidated:
		f.stale.Body.Retain()
		f.shared = f.segment(resp, f.stale.Body)
	default:
		f.shared = f.begin(resp)
		f.notePrivacy()
		if f.shared != nil {
			close(f.headed)
			f.fill(resp.Body)
			return
		}
	}
	whole := f.shared
	switch {
	case whole == nil && f.err == nil && !f.revalidated && f.fromPeer == nil: // nothing could go on from a peer's if that failed
		f.private = resp
	case httpcache.EndsWithClose(resp):
		whole = nil
	}
	f.ended = io.EOF
	f.finish(whole, resp.StatusCode)
	close(f.headed)
}

// refusal returns why a response cannot be shared, or "".
func (f *fetch) refusal(resp *http.Response) Reason {
	switch ranged := f.span.Length > 0; {
	case !ranged && resp.StatusCode != http.StatusOK, resp.StatusCode >= http.StatusMultipleChoices:
		return errorStatus
	case ranged && !f.span.AnsweredBy(resp) && (!f.span.EndedBy(resp) || f.q.Ranged && f.q.State.Live): // a live file has yet to grow to what is listed
		return oddRange
	case !f.q.Shareable(resp.Header):
		return notShareable
	}
	return ""
}

// notePrivacy spares the origin an owner's fetch for a stream whose segments cannot be shared.
func (f *fetch) notePrivacy() {
	if f.reason != errorStatus {
		f.q.Stream.Private.Store(f.reason != "" && !f.q.Stream.Unlisted())
	}
}

// segment makes an object of a segment or an init segment.
func (f *fetch) segment(resp *http.Response, body *cache.Body) *Object {
	q := &f.q
	o := &Object{Response: httpcache.NewResponse(&q.Request.Request, resp, f.sent), Body: body, doubt: q.Doubt()}
	if limit := q.LiveLife(f.sent); q.State.Live {
		o.SetLife(f.sent, limit, limit)
	} else {
		o.SetLife(f.sent, onDemandGuess, maxLife)
	}
	if q.Peer != nil && q.Peer.Stream.Live {
		o.Life = min(o.Life, q.Peer.Life+f.sent.Sub(o.Born))
	}
	if p := f.fromPeer; p != nil {
		o.Born, o.Life, o.Peer = f.sent.Add(-p.Age), min(o.Life, p.Life), f.owner
	}
	return o
}

// isPage reports whether a response is plainly no video, whatever its URL ends in.
func isPage(h http.Header) bool {
	name := httpcache.MediaType(h)
	return name == "text/html" || name == "application/json" || strings.HasSuffix(name, "script")
}

// begin makes room for a segment. It returns nil if that cannot be shared.
func (f *fetch) begin(resp *http.Response) *Object {
	unlisted := f.q.Stream.Unlisted()
	switch {
	case unlisted && isPage(resp.Header):
		f.reason = notVideo
		return nil
	case httpcache.EndsWithClose(resp), unlisted && resp.ContentLength < 0: // which may never end, and outgrow a body
		f.reason = notShareable
		return nil
	}
	f.index.Lock()
	worth := f.index.Worth(f.entry, f.sent)
	f.index.Unlock()
	body, err := f.Account.NewBody(resp.ContentLength, worth)
	if err != nil {
		f.reason = reasonOf(err)
		return nil
	}
	return f.segment(resp, body)
}

func reasonOf(err error) Reason {
	if errors.Is(err, cache.ErrTooLarge) {
		return tooLarge
	}
	return noRoom
}

// fill shares a segment as it arrives, and stores it if it arrives whole.
func (f *fetch) fill(from io.ReadCloser) {
	whole, source, fromOrigin, storable := *f.shared, io.Reader(from), f.fromPeer == nil, true
	if fromOrigin {
		source = f.Counters.fetching(&f.q, from)
	}
	rest, err := f.copyFrom(source)
	if !fromOrigin && err != io.EOF && rest == nil && f.q.Context().Err() == nil { //nolint:errorlint // a wrapped EOF is a cut connection
		// The origin goes on where the peer has failed, if it begins with what that has sent.
		_ = from.Close()
		source, storable, err = f.resume(f.q.Context(), &f.q, f.span, &whole, whole.Body.Len())
		if err == nil {
			rest, err = f.copyFrom(source)
		}
	} else if err != io.EOF && rest == nil { //nolint:errorlint // likewise
		f.Client.Failed(&f.q.Request, err, "the origin broke off a segment")
	}
	whole.Length = whole.Body.Len()
	if err == io.EOF && storable { //nolint:errorlint // likewise
		f.finish(&whole, whole.Status)
	} else {
		f.finish(nil, 0)
	}
	if err == io.EOF || rest != nil { //nolint:errorlint // likewise
		whole.Body.Finish()
	}
	f.announce(err, rest)
}

// copyFrom appends to the body until the source ends. If the body can take no more, it returns the rest.
func (f *fetch) copyFrom(source io.Reader) (rest io.Reader, err error) {
	chunk, o := server.Buffers.Get(), f.shared
	defer server.Buffers.Put(chunk)
	for {
		n, err := source.Read(chunk)
		if at := o.Body.Len() + int64(n); o.Length >= 0 && (at > o.Length || at < o.Length && err == io.EOF) {
			return nil, cache.ErrChanged
		}
		if full := o.Body.Append(chunk[:n]); full != nil {
			f.Counters.warnOf(&f.q, reasonOf(full))
			return io.MultiReader(bytes.NewReader(bytes.Clone(chunk[:n])), source), errOverflow
		}
		if err != nil {
			return nil, err
		}
		f.announce(nil, nil)
	}
}

// resume asks the origin for an object again, and returns its body from an offset on. It fails unless
// the bytes up to there are the same, and also reports whether the validators are. The end of ctx closes it.
func (f *fetcher) resume(ctx context.Context, q *Request, span httpcache.Span, o *Object, at int64) (rest io.Reader, sameVersion bool, err error) {
	resp, err := f.Client.Do(ctx, &q.Request, q.Shared(span)) //nolint:bodyclose // see above
	if err != nil {
		return nil, false, err
	}
	q.Site.TakeCookies(resp.Header)
	if !o.SameShape(resp) || !q.Shareable(resp.Header) {
		return nil, false, cache.ErrChanged
	}
	rest, err = o.Body.Resume(f.Counters.fetching(q, resp.Body), at)
	return rest, o.SameVersion(resp), err
}

// announce wakes those who wait for bytes.
func (f *fetch) announce(ended error, rest io.Reader) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ended, f.rest = ended, rest
	close(f.progress)
	f.progress = make(chan struct{})
}

// finish closes the fetch to newcomers, and stores its object if that is whole and still wanted.
func (f *fetch) finish(whole *Object, status int) {
	q, e := &f.q, f.entry
	if whole != nil && !f.revalidated && f.fromPeer == nil && q.Kind != catalog.Segment {
		f.Counters.Count(q, front.Counts{BytesFetched: f.packed.fetched(whole.Length)})
	}
	if whole != nil && f.doubted != nil {
		f.Catalog.Compared(&q.Listing, contentOf(whole) == *f.doubted)
	}
	f.index.Lock()
	f.finished = true
	wanted, serial, now := f.detach(), e.Value.serial, f.Now()
	switch {
	case !wanted:
	case whole != nil:
		var expires time.Time
		if q.Kind == catalog.Playlist {
			expires = now.Add(max(whole.Born.Add(whole.Life).Sub(now), 0) + maxManifestLife) // until then it can be revalidated
		} else if q.Kind == catalog.Segment && q.State.Live {
			expires = now.Add(q.State.Life)
		}
		f.index.Admit(e, whole.Body, whole.Cost()+whole.text.cost(), now, expires)
		e.Value.object = whole
	case supersedes(status):
		f.index.Clear(e)
	}
	f.index.Unlock()
	if wanted && whole != nil && q.Kind != catalog.Playlist {
		f.Record(q.fetched(whole, f.span, serial, e.Value.version))
		if !f.revalidated {
			f.noteSegment(q, whole.Header, whole.Length, whole.Body.Sum())
		}
	}
}

// supersedes reports whether an answer tells against what is held. A failure or one viewer's refusal does not.
func supersedes(status int) bool {
	return status != 0 && status < http.StatusBadRequest || status == http.StatusNotFound || status == http.StatusGone
}

// detach takes the fetch off its entry, and reports whether that was still waiting for it. It needs the index's lock.
func (f *fetch) detach() bool {
	e := f.entry
	if e.Value.fetch != f {
		return false
	}
	e.Value.fetch, e.Fetching = nil, false
	return f.index.Get(e.Key) == e
}

// leave ends one party's interest in the fetch. Its own goroutine is a party too.
func (f *fetch) leave(satisfied bool) {
	f.index.Lock()
	defer f.index.Unlock()
	f.parties--
	f.satisfied = f.satisfied || satisfied
	f.releaseIfUnread()
	switch {
	case f.parties == 0:
		f.stop()
	case f.parties == 1 && !f.finished && !f.satisfied:
		f.stop()
		f.detach()
	}
}

// countBeyond counts a party that goes on without the body, or with -1 one that is about to leave.
func (f *fetch) countBeyond(parties int) {
	f.index.Lock()
	defer f.index.Unlock()
	f.beyond += parties
	f.releaseIfUnread()
}

// releaseIfUnread needs the index's lock.
func (f *fetch) releaseIfUnread() {
	if f.parties == f.beyond && !f.released {
		f.released = true
		f.shared.release()
	}
}
