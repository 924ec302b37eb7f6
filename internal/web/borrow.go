package web

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/hex"
	"errors"
	"hash/maphash"
	"io"
	"net/http"
	"strconv"
	"time"

	"slwcache/internal/web/server"
)

var (
	errDeclined    = errors.New("the neighbour has declined")
	errOtherOrigin = errors.New("the neighbour has another origin")
	errNeighbour   = errors.New("the neighbour has failed")
)

// keeperFor returns the node to ask for an entry, if any, and what to ask it. A neighbour's request goes to no other.
func (p *Proxy) keeperFor(q *request, e *entry, span string, now time.Time) (string, *ask) {
	if e.voucher == nil || q.ask != nil || q.stream.private {
		return "", nil
	}
	v := p.voucherOf(q, span, now)
	if v == nil {
		return "", nil
	}
	if node := p.cfg.Neighbours.Keeper(v.number); node != "" {
		return node, newAsk(q, v, span, now)
	}
	return "", nil
}

// call is one ask and its answer.
type call struct {
	neighbours Neighbours
	node       string
	number     uint64
	caller     context.Context
	hangUp     context.CancelFunc
	watchdog   *time.Timer
	body       io.Reader
	frames     *frameReader
}

// call sends an ask. The caller must hang up.
func (p *Proxy) call(ctx context.Context, node string, a *ask) (*call, error) {
	c := &call{neighbours: p.cfg.Neighbours, node: node, number: a.Number, caller: ctx}
	ctx, c.hangUp = context.WithCancel(ctx)
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(a); err != nil || body.Len() > maxAskBytes {
		return c, errDeclined
	}
	out, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+hex.EncodeToString([]byte(node))+"/v1", &body)
	if err != nil {
		return c, err
	}
	out.Header["Idempotency-Key"] = nil // so that it is sent again if a kept connection has closed
	c.watchdog = time.AfterFunc(mostSilence, c.hangUp)
	defer c.watchdog.Stop()
	resp, err := p.link.RoundTrip(out) //nolint:bodyclose // hanging up closes it
	if err != nil || resp.StatusCode != http.StatusOK {
		return c, c.failed()
	}
	c.body, c.frames = resp.Body, newFrameReader(resp.Body)
	return c, nil
}

// failed blames the neighbour, unless it is we who have lost interest.
func (c *call) failed() error {
	if err := context.Cause(c.caller); err != nil {
		return err
	}
	c.neighbours.Failed(c.node)
	return errNeighbour
}

// next returns the next head or data, or io.EOF at a complete end. The keeper's origin has so long to bring it.
func (c *call) next(wait time.Duration) (frame, error) {
	defer c.watchdog.Stop()
	for began := time.Now(); time.Since(began) < wait+pulse; {
		c.watchdog.Reset(mostSilence)
		f, err := c.frames.read()
		if err != nil {
			return f, c.failed()
		}
		if f.Disowned {
			c.neighbours.Disowned(c.node, c.number)
		}
		if f.End != 0 {
			_, _ = io.CopyN(io.Discard, c.body, 1) // at its end the connection is kept
		}
		switch {
		case f.End == complete:
			return f, io.EOF
		case f.End == originSilent:
			return f, errOriginSilent
		case f.End == otherOrigin:
			return f, errOtherOrigin
		case f.End != 0:
			return f, errDeclined
		case f.Head != nil || len(f.Data) > 0:
			return f, nil
		}
	}
	return frame{}, errOriginSilent
}

// obtain returns the keeper's answer if there is an ask and the keeper has one to share, and else the origin's.
func (p *Proxy) obtain(f *fetch, q *request, out *http.Request, a *ask) (*http.Response, error) {
	wait := p.headerTimeout(q)
	if a != nil {
		c, err := p.call(out.Context(), f.keeper, a)
		var first frame
		if err == nil {
			first, err = c.next(wait)
		}
		if err == nil && first.Head != nil {
			l := &loan{p: p, f: f, q: q, out: out, call: c, head: first.Head}
			if resp := l.response(); f.refusal(resp) == "" {
				l.sum.SetSeed(p.seed)
				f.loan = l
				return resp, nil
			}
		}
		if c.hangUp(); errors.Is(err, errOtherOrigin) {
			p.warnOfMismatch(q, f.keeper)
		}
		wait = p.waitAfter(q, err)
	}
	return p.roundTrip(q, out, wait, f.cancel)
}

// waitAfter is how long the origin has to begin, once the keeper's answer has ended with err.
func (p *Proxy) waitAfter(q *request, err error) time.Duration {
	if errors.Is(err, errOriginSilent) {
		return min(p.headerTimeout(q), lastChance)
	}
	return p.headerTimeout(q)
}

// fromOrigin returns how many of a body's bytes are yet to be counted as fetched. A loan counts its own.
func (f *fetch) fromOrigin(n int64) uint64 {
	if f.loan != nil {
		return 0
	}
	return uint64(n)
}

// loan is a body that comes from the keeper, and goes on from the origin if the keeper fails.
type loan struct {
	p    *Proxy
	f    *fetch
	q    *request
	out  *http.Request // for the origin
	call *call
	head *head

	unread []byte
	at     int64
	sum    maphash.Hash  // of what the keeper has sent
	rest   io.ReadCloser // from the origin
	mixed  bool          // the bytes are right, but the head has another version's validators
}

func (l *loan) response() *http.Response {
	h := l.head
	resp := &http.Response{StatusCode: h.Status, Header: http.Header{}, ContentLength: h.Length, Body: l, Request: l.out, ProtoMajor: 1, ProtoMinor: 1}
	if h.Header != nil {
		resp.Header = h.Header
	}
	if h.Length < 0 {
		resp.TransferEncoding = []string{"chunked"} // the last frame proves it whole
	}
	if h.Had || h.Age >= time.Second {
		resp.Header.Set("Age", strconv.Itoa(int(max(h.Age, 0).Seconds())))
	}
	return resp
}

func (l *loan) Read(b []byte) (n int, err error) {
	if l.rest == nil && len(l.unread) == 0 {
		if err := l.refill(); err != nil {
			return 0, err
		}
	}
	if l.rest != nil {
		n, err = l.rest.Read(b)
		l.p.count(l.q, Counts{BytesFetched: uint64(n)})
		// With the last byte a viewer takes the body for whole, so the origin's must end there.
		if l.at+int64(n) == l.head.Length && !endsHere(l.rest, err) {
			return 0, errChanged
		}
	} else {
		n = copy(b, l.unread)
		l.unread = l.unread[n:]
	}
	if l.at += int64(n); !l.fits(l.at, err) {
		return 0, errChanged
	}
	return n, err
}

// endsHere reports whether r, whose last read returned err, is whole and has no more.
func endsHere(r io.Reader, err error) bool {
	if err == nil {
		_, err = io.CopyN(io.Discard, r, 1)
	}
	return err == io.EOF //nolint:errorlint // a wrapped EOF is a cut connection
}

// fits reports whether a body that has come so far, and may have ended, agrees with its head.
func (l *loan) fits(at int64, err error) bool {
	return l.head.Length < 0 || at == l.head.Length || at < l.head.Length && err != io.EOF //nolint:errorlint // a wrapped EOF is a cut connection
}

// refill gets more from the keeper, or turns to the origin.
func (l *loan) refill() error {
	f, err := l.call.next(l.p.cfg.IdleTimeout)
	switch {
	case !l.fits(l.at+int64(len(f.Data)), err):
		_ = l.call.failed()
	case err == nil:
		l.unread = f.Data
		_, _ = l.sum.Write(f.Data) // it cannot fail
		l.p.count(l.q, Counts{BytesFromNeighbours: uint64(len(f.Data))})
		return nil
	case errors.Is(err, io.EOF):
		return err
	case l.at == l.head.Length:
		return io.EOF // only the last frame is lost
	}
	l.call.hangUp()
	return l.resume(l.p.waitAfter(l.q, err))
}

// resume asks the origin for the whole, and goes on only if that begins with what the keeper sent.
func (l *loan) resume(wait time.Duration) error {
	resp, err := l.p.roundTrip(l.q, l.out, wait, l.f.cancel)
	if err != nil {
		return err
	}
	l.rest = resp.Body
	differs := func(name string) bool { return resp.Header.Get(name) != l.head.Header.Get(name) }
	if l.f.refusal(resp) != "" || endsWithClose(resp) || differs("Content-Range") || differs("Content-Encoding") {
		return errChanged
	}
	var sum maphash.Hash
	sum.SetSeed(l.p.seed)
	n, err := server.Copy(&sum, io.LimitReader(resp.Body, l.at))
	l.p.count(l.q, Counts{BytesFetched: uint64(n)})
	if err != nil || n != l.at || sum.Sum64() != l.sum.Sum64() {
		return errChanged
	}
	l.mixed = differs("Etag") || differs("Last-Modified")
	return nil
}

func (l *loan) Close() error {
	if l.call.hangUp(); l.rest != nil {
		return l.rest.Close()
	}
	return nil
}
