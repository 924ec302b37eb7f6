package web

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"slwcache/internal/web/server"
)

// fetch is one request to the origin, for all who want its answer. It belongs
// to none of them: it lives while any does, and has deadlines of its own.
type fetch struct {
	entry  *entry
	span   string
	sent   time.Time
	cancel context.CancelCauseFunc
	keeper string // the neighbour to ask first, if any

	// Guarded by the proxy's lock.
	wanted    int
	satisfied bool // someone has had all that it asked for, so the rest is worth having
	endless   bool // it is in no manifest, and has no length
	finished  bool

	// At most one of these three is set before headed is closed.
	headed   chan struct{}
	shared   *response
	private  *http.Response // only for the request that started it
	err      error
	reason   string // why it is private
	verified bool   // shared is an old response that the origin has confirmed
	loan     *loan  // if the answer is the keeper's

	mu       sync.Mutex
	progress chan struct{} // closed at each change
	ended    error         // io.EOF once whole
	rest     io.Reader     // what did not fit, until someone takes it
}

var errOverflow = errors.New("the body does not fit the cache")

// open reports whether a newcomer may join.
func (f *fetch) open(now time.Time) bool { return !f.endless || now.Sub(f.sent) < joinLimit }

// startFetch asks the origin on behalf of q. stale is what we hold, or nil.
func (p *Proxy) startFetch(q *request, e *entry, span string, stale *response, now time.Time) *fetch {
	ctx, cancel := context.WithCancelCause(p.ctx)
	f := &fetch{entry: e, span: span, sent: now, cancel: cancel, headed: make(chan struct{}), progress: make(chan struct{})}
	// The client's handler may return, or try again, while the fetch goes on.
	own := *q
	own.Request = q.Clone(ctx)
	out := sharedRequest(&own, span)
	if stale != nil && !stale.validate(out.Header) {
		stale = nil
	}
	var a *ask
	if stale == nil {
		f.keeper, a = p.keeperFor(q, e, span, now)
	}
	stale.retain()
	f.wanted++
	p.working.Go(func() {
		defer stale.release()
		defer p.leave(f, false)
		p.run(f, &own, out, stale, a)
	})
	return f
}

func (p *Proxy) run(f *fetch, q *request, out *http.Request, stale *response, a *ask) {
	resp, err := p.obtain(f, q, out, a)
	if err != nil {
		f.err = err
		p.finish(f, nil)
		close(f.headed)
		return
	}
	if f.verified = stale != nil && resp.StatusCode == http.StatusNotModified; f.verified {
		_ = resp.Body.Close()
		resp = stale.renewed(resp) //nolint:bodyclose // its body is in memory
		resp.Body = io.NopCloser(bytes.NewReader(stale.small))
	}
	var r *response
	switch {
	case q.kind != segment:
		r, f.err = p.fetchSmall(f, q, resp)
	case f.verified && shareable(resp.Header):
		r = p.segmentResponse(f, q, resp)
		r.blob, r.sum = stale.retain().blob, stale.sum
	case f.verified:
		f.reason = notShareable
	default:
		r = p.beginSegment(f, q, resp)
		if p.notePrivacy(q, f.reason); r != nil {
			p.fill(f, q, r, resp)
			return
		}
	}
	if f.shared = r; r == nil && f.err == nil && !f.verified {
		f.private = resp
	}
	if r != nil && !endsWithClose(resp) {
		f.ended = io.EOF
		p.finish(f, r)
	} else {
		p.finish(f, nil)
	}
	close(f.headed)
}

// refusal returns why a response cannot be shared, or "".
func (f *fetch) refusal(resp *http.Response) string {
	switch {
	case f.span == "" && resp.StatusCode != http.StatusOK:
		return errorStatus
	case f.span != "" && resp.StatusCode >= http.StatusMultipleChoices:
		return errorStatus
	case f.span != "" && !answersSpan(resp, f.span):
		return oddRange
	case !shareable(resp.Header):
		return notShareable
	}
	return ""
}

// answersSpan reports whether a response is exactly the range that was asked for.
func answersSpan(resp *http.Response, span string) bool {
	first, _ := parseSpan(span)
	return resp.StatusCode == http.StatusPartialContent && strings.HasPrefix(resp.Header.Get("Content-Range"), "bytes "+span+"/") &&
		resp.ContentLength > 0 && spanOf(first, resp.ContentLength) == span
}

func (p *Proxy) segmentResponse(f *fetch, q *request, resp *http.Response) *response {
	r := newResponse(q, resp, f.sent)
	p.mu.Lock()
	defer p.mu.Unlock()
	if q.stream.live {
		r.setLiveLife(f.sent, q.stream.limit(f.sent))
	} else {
		r.setLife(f.sent, onDemandGuess, mostLife)
	}
	if q.ask != nil && q.ask.Stream.Live {
		r.life = min(r.life, f.sent.Sub(r.born)+q.ask.Limit)
	}
	if l := f.loan; l != nil {
		r.born, r.life, r.lender = f.sent.Add(-l.head.Age), min(r.life, l.head.Life), f.keeper
	}
	f.endless = q.stream == p.unlisted && resp.ContentLength < 0
	return r
}

// beginSegment makes room for a segment. It returns nil if that cannot be shared.
func (p *Proxy) beginSegment(f *fetch, q *request, resp *http.Response) *response {
	switch f.reason = f.refusal(resp); {
	case f.reason != "":
	case q.stream == p.unlisted && isPage(resp.Header):
		f.reason = notVideo
	case endsWithClose(resp):
		f.reason = notShareable
	default:
		p.yieldToFetch(resp.ContentLength)
		blob := p.blobs.New(p.maxObject)
		if blob.Reserve(resp.ContentLength) {
			r := p.segmentResponse(f, q, resp)
			r.blob = blob
			return r
		}
		blob.Release()
		f.reason = tooLarge
	}
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// fill shares a segment as it arrives, and stores it if it arrives whole.
func (p *Proxy) fill(f *fetch, q *request, r *response, resp *http.Response) {
	f.shared = r
	close(f.headed)
	chunk := server.Buffers.Get()
	defer server.Buffers.Put(chunk)
	var sum uint32
	var rest io.Reader
	var err error
	for err == nil {
		var n int
		n, err = resp.Body.Read(chunk)
		if sum = crc32.Update(sum, castagnoli, chunk[:n]); !r.blob.Append(chunk[:n]) {
			rest, err = io.MultiReader(bytes.NewReader(bytes.Clone(chunk[:n])), resp.Body), errOverflow
		} else if err == nil {
			f.announce(nil, nil)
		}
	}
	p.count(q, Counts{BytesFetched: f.fromOrigin(r.blob.Len())})
	if err != io.EOF && rest == nil && f.loan == nil {
		p.warn(q, cmp.Or(context.Cause(q.Context()), err), "the origin broke off a segment")
	}
	if err == io.EOF && (f.loan == nil || !f.loan.mixed) { // a wrapped EOF is a cut connection
		whole := *r
		whole.length, whole.sum = r.blob.Len(), sum
		p.finish(f, &whole)
	} else {
		p.finish(f, nil)
	}
	f.announce(err, rest)
}

// announce wakes those who wait for bytes.
func (f *fetch) announce(ended error, rest io.Reader) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ended, f.rest = ended, rest
	close(f.progress)
	f.progress = make(chan struct{})
}

// finish closes a fetch to newcomers, and stores its response if that is whole and still wanted.
func (p *Proxy) finish(f *fetch, whole *response) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f.finished = true
	e := f.entry
	if e.fetch != f {
		return
	}
	e.fetch = nil
	switch {
	case whole != nil:
		p.store(e, whole, p.cfg.Now())
		if whole.blob != nil && !f.verified {
			p.tokens.note(e.key, whole)
		}
	case f.err == nil && e.stream == nil:
		p.small.Del(e.key)
	case f.err == nil:
		p.unhold(e)
	}
	if e.stream == nil {
		p.drop(e)
	}
}

// leave ends one party's interest in a fetch. The fetch's own goroutine is a party too.
func (p *Proxy) leave(f *fetch, satisfied bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f.wanted--
	f.satisfied = f.satisfied || satisfied
	switch {
	case f.wanted == 0:
		f.cancel(nil)
		f.shared.release()
	case f.wanted == 1 && !f.finished && !f.satisfied:
		f.cancel(nil)
		if e := f.entry; e.fetch == f {
			if e.fetch = nil; e.stream == nil {
				p.drop(e)
			}
		}
	}
}
