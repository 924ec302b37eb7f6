package origin

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"slwcache/internal/web/httpcache"
)

// Passing returns what sends a request that passes. Only a configured origin and video are given up
// on when silent: whatever else is intercepted may be a long poll, and its client knows how long to wait.
func (c *Client) Passing(q *Request, video bool) http.RoundTripper {
	return passing{c, q, video || !q.Site.Intercepted()}
}

type passing struct {
	client *Client
	q      *Request
	timed  bool
}

func (p passing) RoundTrip(out *http.Request) (*http.Response, error) {
	return p.client.exchange(out.Context(), p.q, p.client.Transport(p.q), out, p.timed)
}

// exchange sends out until parent ends and, if timed, until the origin is silent for too long.
func (c *Client) exchange(parent context.Context, q *Request, via http.RoundTripper, out *http.Request, timed bool) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(parent))
	unlink := context.AfterFunc(parent, func() { cancel(context.Cause(parent)) })
	silence := newSilence(cancel, c.cfg.HeaderTimeout, !timed)
	if strings.Contains(q.URL.RawQuery, "_HLS_") {
		silence.wait *= blockingFactor
	}
	out = out.WithContext(ctx)
	uploads := out.Body != nil && out.Body != http.NoBody
	if uploads {
		out.Body = upload{out.Body, silence}
	}
	silence.begin()
	resp, err := via.RoundTrip(out)
	silence.forgive()
	if err != nil {
		defer cancel(nil)
		unlink()
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	switch {
	case resp.StatusCode == http.StatusSwitchingProtocols: // its body is the connection
		unlink()
	case resp.Body == http.NoBody:
		unlink()
		cancel(nil)
	default:
		quiet := !timed || uploads || httpcache.MediaType(resp.Header) == "text/event-stream"
		resp.Body = &watchedBody{body: resp.Body, ctx: ctx, silence: newSilence(cancel, c.cfg.IdleTimeout, quiet), unlink: unlink}
		resp.Request = resp.Request.WithContext(context.WithValue(ctx, keeperKey{}, resp.Body))
	}
	return resp, nil
}

type keeperKey struct{}

// Keep lets a response from a Client outlast its request's context. Only hangUp ends it then, from any goroutine.
func Keep(resp *http.Response) (hangUp func()) {
	b, ok := resp.Request.Context().Value(keeperKey{}).(*watchedBody)
	if !ok {
		return func() {} // it has no body
	}
	b.unlink()
	return func() { b.silence.cancel(nil) }
}

// silence ends an exchange when a wait for the origin lasts too long.
type silence struct {
	cancel context.CancelCauseFunc
	wait   time.Duration

	mu    sync.Mutex
	timer *time.Timer
	off   bool
}

func newSilence(cancel context.CancelCauseFunc, wait time.Duration, off bool) *silence {
	return &silence{cancel: cancel, wait: wait, off: off}
}

func (s *silence) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.off:
	case s.timer == nil:
		s.timer = time.AfterFunc(s.wait, func() { s.cancel(ErrSilent) })
	default:
		s.timer.Reset(s.wait)
	}
}

func (s *silence) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil {
		s.timer.Stop()
	}
}

// forgive ends this wait and all later ones.
func (s *silence) forgive() {
	s.mu.Lock()
	s.off = true
	s.mu.Unlock()
	s.end()
}

// upload does not hold the client's slowness against the origin.
type upload struct {
	io.ReadCloser
	silence *silence
}

func (u upload) Read(p []byte) (int, error) {
	u.silence.end()
	defer u.silence.begin()
	return u.ReadCloser.Read(p)
}

type watchedBody struct {
	body    io.ReadCloser
	ctx     context.Context
	silence *silence
	unlink  func() bool // from the request's context
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.silence.begin()
	defer b.silence.end()
	n, err := b.body.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // a wrapped EOF is a cut connection
		err = cmp.Or(context.Cause(b.ctx), err)
	}
	return n, err
}

func (b *watchedBody) Close() error {
	defer b.silence.cancel(nil)
	b.unlink()
	return b.body.Close()
}
