package web

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"slwcache/internal/policy/layers"
	"slwcache/internal/web/server"
)

// answer is the frames for one ask.
type answer struct {
	asked time.Time

	mu       sync.Mutex
	encoder  *gob.Encoder
	flush    func() error
	disowned bool // and the asker is yet to be told
	ended    bool
}

func (a *answer) send(f frame) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ended {
		return io.ErrClosedPipe
	}
	f.Disowned, a.disowned, a.ended = a.disowned, false, f.End != 0
	if err := a.encoder.Encode(f); err != nil || a.ended {
		return err
	}
	return a.flush()
}

func (a *answer) Write(p []byte) (int, error) {
	if err := a.send(frame{Data: p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// beat sends signs of life until the answer ends, so that a slow origin does not look like a dead keeper.
func (a *answer) beat() {
	if a.send(frame{}) == nil {
		time.AfterFunc(pulse, a.beat)
	}
}

// serveNeighbour is the way of every request that comes over the cluster's link.
func (p *Proxy) serveNeighbour(w http.ResponseWriter, r *http.Request) {
	now := p.cfg.Now()
	asked, err := readAsk(r.Body, now)
	if err != nil || r.URL.Path != "/v1" {
		http.Error(w, "slwcache: not a request of this version", http.StatusBadRequest)
		return
	}
	a := &answer{asked: now, encoder: gob.NewEncoder(w), flush: http.NewResponseController(w).Flush}
	a.disowned = asked.Recall == nil && p.cfg.Neighbours.Keeper(asked.Number) != ""
	time.AfterFunc(pulse, a.beat)
	end := declined
	defer func() { _ = a.send(frame{End: end}) }() // a neighbour that has gone needs no word of it
	switch {
	case p.bypass.All():
	case asked.Recall != nil:
		end = p.lendFromShelf(r.Context(), a, *asked.Recall)
	default:
		var q *request
		if q, end = p.requestOf(r.Context(), asked); q != nil {
			end = p.lend(a, q)
		}
	}
}

// requestOf returns an ask as a request of our own. It returns nil, and why, unless
// one of our viewers could have made it, and we would fetch just what the asker would.
func (p *Proxy) requestOf(ctx context.Context, a *ask) (*request, ending) {
	u, err := url.ParseRequestURI(a.URI)
	if err != nil || u.Host != "" || a.Dialled.IsValid() && (p.cfg.Intercepts == nil || !p.cfg.Intercepts(a.Dialled)) {
		return nil, declined
	}
	r := &http.Request{Method: http.MethodGet, URL: u, Host: a.Host, Header: a.Header, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1}
	q := new(p.newRequest(&server.Conn{Dialled: a.Dialled}, r.WithContext(ctx)))
	switch q.ask = a; {
	case q.site == nil:
		return nil, otherOrigin
	case q.refusal() != 0, q.unshareable() != "":
		return nil, declined
	case q.site.sharedName(q.key+"\x00"+q.span) != a.Object:
		return nil, otherOrigin
	}
	return q, 0
}

// listAsAsked takes a neighbour's word for what a request is, unless we know better.
func (p *Proxy) listAsAsked(q *request, now time.Time) bool {
	a := q.ask
	// A restart voids a listing too, but then the asker's manifest may be the later one.
	if slices.Contains([]kind{playlist, initSegment, key}, q.kind) || q.voided && (q.stream == nil || q.serial != q.stream.serial) {
		return false
	}
	s := p.unlisted
	if a.Listed {
		s = p.streamFor(&a.Stream, q.site, now)
	}
	q.listing = listing{kind: segment, ranged: a.Ranged, stream: s, sequence: a.Sequence, serial: q.serial}
	return true
}

// streamFor returns the stream that a neighbour speaks of, which is new if we have seen no manifest of it.
func (p *Proxy) streamFor(n *streamNote, from *site, now time.Time) *stream {
	s := p.registered(n.ID, n.Live)
	if s == nil {
		s = p.newStream(n.Name[:min(len(n.Name), maxKeyBytes)])
		s.id, s.live, s.dash, s.began, s.used, s.site = n.ID, n.Live, n.DASH, n.Began, now, from
		if p.register(s); !s.live {
			p.setTitle(s, p.titleNamed(n.Title, now), min(int(n.Layer), layers.Layers-1))
		}
	}
	if s.last.arrived.IsZero() {
		s.life = min(max(n.Life, leastLiveLife), mostLiveLife)
	}
	return s
}

// lend answers from the cache or a shared fetch. All else is left to the asker, errors too.
func (p *Proxy) lend(a *answer, q *request) ending {
	for range maxAttempts {
		found := p.lookup(q)
		if found.held != nil {
			defer found.held.release()
			return p.sendResponse(a, q, found.held, nil)
		}
		if found.fetch == nil {
			break
		}
		if end := p.lendFetch(a, q, found.fetch); end != 0 {
			return end
		}
	}
	return declined
}

// lendFetch answers from a fetch that q has joined, or returns 0 to try again.
func (p *Proxy) lendFetch(a *answer, q *request, f *fetch) (end ending) {
	defer func() { p.leave(f, end == complete) }()
	select {
	case <-f.headed:
	case <-q.Context().Done():
		return declined
	}
	switch r := f.shared; {
	case errors.Is(f.err, errOriginSilent):
		return originSilent
	case r == nil, r.length < 0 && q.stream == p.unlisted: // it may never end
		return declined
	case !r.suits(q):
		q.varyBy(r)
		return 0
	}
	return p.sendResponse(a, q, f.shared, f)
}

// sendResponse sends a segment, which f, if not nil, may still be filling.
func (p *Proxy) sendResponse(a *answer, q *request, r *response, f *fetch) ending {
	h := &head{Status: r.status, Header: r.header, Length: r.length, Age: a.asked.Sub(r.born), Life: r.life, Had: f == nil || q.started != f || f.verified}
	body := &bodyReader{ctx: q.Context(), blob: r.blob, length: r.length, fetch: f, w: &capture{}}
	var content io.Reader = body
	if q.span != "" && r.status == http.StatusOK { // a range of what is held whole
		if body.at, h.Length = parseSpan(q.span); body.at+h.Length > r.length {
			return declined
		}
		h.Status, h.Header, content = http.StatusPartialContent, r.header.Clone(), io.LimitReader(body, h.Length)
		h.Header.Set("Content-Range", contentRange(q.span, r.length))
	}
	if a.send(frame{Head: h}) != nil {
		return declined
	}
	n, err := server.Copy(a, content)
	p.count(q, Counts{BytesToNeighbours: uint64(n)})
	switch {
	case err == nil:
		return complete
	case errors.Is(err, errOriginSilent):
		return originSilent
	}
	return declined
}
