package web

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"
	"time"
)

// sharedRequest is q without what would make the answer its own.
func sharedRequest(q *request, span string) *http.Request {
	out := q.Clone(q.Context())
	out.Method, out.Header, out.Body, out.Close = http.MethodGet, sharedHeader(q, span), nil, false
	q.site.aim(out, q.Request)
	return out
}

func sharedHeader(q *request, span string) http.Header {
	h := endToEnd(q.Header)
	for _, names := range [][]string{conditions, forwardingHeaders, {"Range", "Accept-Encoding", "X-Original-Url", "X-Rewrite-Url", "X-Http-Method-Override"}} {
		for _, name := range names {
			delete(h, name)
		}
	}
	if span != "" {
		h.Set("Range", "bytes="+span)
	}
	return h
}

// headerTimeout is how long the origin has to begin its answer.
func (p *Proxy) headerTimeout(q *request) time.Duration {
	if strings.Contains(q.URL.RawQuery, "_HLS_") {
		return p.cfg.HeaderTimeout * blockingFactor
	}
	return p.cfg.HeaderTimeout
}

// roundTrip sends a request, and cancels it whenever the origin is silent for too long.
func (p *Proxy) roundTrip(q *request, out *http.Request, wait time.Duration, cancel context.CancelCauseFunc) (*http.Response, error) {
	timer := time.AfterFunc(wait, func() { cancel(errOriginSilent) })
	resp, err := q.site.transport.RoundTrip(out)
	timer.Stop()
	if err != nil {
		return nil, cmp.Or(context.Cause(out.Context()), err)
	}
	p.warnOfStatus(q, resp.StatusCode)
	q.site.relocate(resp)
	if resp.Body != http.NoBody {
		resp.Body = &watchedBody{ReadCloser: resp.Body, timer: timer, wait: p.cfg.IdleTimeout}
	}
	return resp, nil
}

type watchedBody struct {
	io.ReadCloser
	timer *time.Timer
	wait  time.Duration
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.wait)
	defer b.timer.Stop()
	return b.ReadCloser.Read(p)
}
