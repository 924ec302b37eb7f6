package share

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
)

// ownerLead is how long a segment's owner has to begin its answer before the origin
// is asked too. A slow origin still answers the owner first, and is then spared the body.
// It is longer than the failure detector takes, so that a frozen owner is found out.
const ownerLead = 700 * time.Millisecond

// Peers is the other nodes of a cluster.
type Peers interface {
	// Owner returns the node that keeps a number, or "" if this one should.
	Owner(number uint64) string
	// Fetch asks a node for a segment or a span of it. The end of ctx ends it.
	Fetch(ctx context.Context, node string, q *Request, span httpcache.Span, r PeerRequest) (*PeerResponse, error)
}

// PeerRequest is what a node says of the segment that it asks a peer for.
type PeerRequest struct {
	Version catalog.Version
	Stream  catalog.Description
	Ranged  bool
	Life    time.Duration // the most that a live segment may be kept
}

// PeerResponse is a peer's answer.
type PeerResponse struct {
	Status    int
	Header    http.Header
	Length    int64         // -1 if it is not known
	Age, Life time.Duration // as of the request's arrival
	Hit       bool          // it was not fetched for this request
	Body      io.ReadCloser // io.EOF proves it whole
}

// obtain returns the owner's answer if it has one to share in time, and else the origin's.
func (f *fetch) obtain() (*http.Response, error) {
	q := &f.q
	if f.owner == "" {
		return f.toOrigin(q.Context())
	}
	ownerCtx, stopOwner := context.WithCancel(q.Context())
	answered := make(chan *PeerResponse, 1)
	go func() {
		p, _ := f.Peers.Fetch(ownerCtx, f.owner, q, f.span, PeerRequest{*f.version, q.Describe(), q.Ranged, q.LiveLife(f.sent)}) // the origin has the last word
		answered <- p
	}()
	type result struct {
		resp *http.Response
		err  error
	}
	originCtx, stopOrigin := context.WithCancel(q.Context())
	direct, lead := make(chan result, 1), time.NewTimer(ownerLead)
	var failure error
	for asked := false; ; {
		select {
		case <-lead.C:
			asked = true
			go func() {
				resp, err := f.toOrigin(originCtx) //nolint:bodyclose // the end of originCtx closes it
				direct <- result{resp, err}
			}()
		case p := <-answered:
			if resp := p.response(); resp != nil && f.refusal(resp) == "" {
				stopOrigin()
				f.fromPeer, resp.Body = p, readCloser{f.Counters.counting(q, p.Body, true), closerFunc(stopOwner)}
				return resp, nil
			}
			stopOwner()
			answered = nil
			if !asked {
				lead.Reset(0)
			}
		case r := <-direct:
			if r.err != nil && answered != nil {
				failure, direct = r.err, nil // it may be we who have lost the origin
				continue
			}
			if answered != nil {
				f.Counters.warn("owner_slow", "peer "+f.owner+" gets no timely answer from "+q.Site.Name+", so its segments are fetched here too", "check that peer's way to the origin")
			}
			stopOwner()
			context.AfterFunc(q.Context(), stopOrigin)
			return r.resp, r.err
		}
		if direct == nil && answered == nil {
			stopOwner()
			stopOrigin()
			return nil, failure
		}
	}
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

func (p *PeerResponse) response() *http.Response {
	if p == nil {
		return nil
	}
	resp := &http.Response{StatusCode: p.Status, Header: p.Header, ContentLength: p.Length}
	if p.Hit || p.Age >= time.Second {
		resp.Header.Set("Age", strconv.Itoa(int(max(p.Age, 0).Seconds())))
	}
	return resp
}

// AnswerPeer answers a peer from the cache or a shared fetch, through send, and
// reports whether it could. All else is left to the peer, errors too.
func (c *Cache) AnswerPeer(q *Request, send func(*PeerResponse) error) bool {
	asked := c.cfg.Now()
	for range maxAttempts {
		found := c.lookup(q)
		if found.held != nil {
			defer found.held.release()
			return c.sendToPeer(q, found.held, nil, asked, send)
		}
		if found.fetch == nil {
			break
		}
		if sent, again := c.followForPeer(q, found.fetch, asked, send); !again {
			return sent
		}
	}
	return false
}

func (c *Cache) followForPeer(q *Request, f *fetch, asked time.Time, send func(*PeerResponse) error) (sent, again bool) {
	defer func() { f.leave(sent) }()
	select {
	case <-f.headed:
	case <-q.Context().Done():
		return false, false
	}
	switch o := f.shared; {
	case o == nil, o.Length < 0 && q.Stream.Unlisted(): // it may never end
		return false, false
	case !o.Suits(&q.Request.Request):
		q.varyBy(o)
		return false, true
	}
	return c.sendToPeer(q, f.shared, f, asked, send), false
}

// sendToPeer sends a segment, which f, if not nil, may still be filling.
func (c *Cache) sendToPeer(q *Request, o *Object, f *fetch, asked time.Time, send func(*PeerResponse) error) bool {
	p := &PeerResponse{Status: o.Status, Header: o.Header, Length: o.Length, Age: asked.Sub(o.Born), Life: o.Life, Hit: f == nil || q.started != f || f.revalidated}
	body := &bodyReader{q: q, object: o, fetch: f}
	p.Body = io.NopCloser(body)
	if span := q.Span; span.Length > 0 && o.Status == http.StatusOK { // a range of what is held whole
		if span = span.Within(o.Length); span.Length == 0 {
			return false
		}
		body.at = span.Offset
		p.Status, p.Header, p.Length, p.Body = http.StatusPartialContent, o.Header.Clone(), span.Length, io.NopCloser(io.LimitReader(body, span.Length))
		p.Header.Set("Content-Range", span.ContentRange(o.Length))
	}
	err := send(p)
	c.cfg.Counters.Count(q, front.Counts{BytesToNeighbours: body.sent})
	return err == nil
}
