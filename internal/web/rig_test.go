package web_test

import (
	"crypto/tls"
	"net"
	"net/http/httptest"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/testenv"
	"slwcache/internal/timeline"
	"slwcache/internal/web"
)

const (
	// patience ends a wait for something that should already have happened.
	patience    = testenv.Patience
	segmentSize = 20_000
	// target is the target duration of every stream in these tests.
	target = 2 * time.Second
)

// clock stands still until it is moved.
type clock struct{ passed atomic.Int64 }

func (c *clock) now() time.Time {
	return time.Date(2025, 6, 20, 8, 0, 0, 0, time.UTC).Add(time.Duration(c.passed.Load()))
}

func (c *clock) advance(d time.Duration) { c.passed.Add(int64(d)) }

// rig is a viewer, a proxy and an origin on loopback.
type rig struct {
	*viewer
	clock    *clock
	origin   *origin
	proxy    *web.Proxy
	cache    *cache.Cache
	warnings *front.Warnings
}

func newRig(t *testing.T, options ...func(*web.Config)) *rig {
	t.Helper()
	c := &clock{}
	return newRigOf(t, c, newOrigin(t, c, httptest.NewServer), options...)
}

func newRigOf(t *testing.T, c *clock, o *origin, options ...func(*web.Config)) *rig {
	t.Helper()
	r := &rig{clock: c, origin: o}
	cfg := web.Config{
		Origins: []web.Origin{{Prefix: "/", URL: parseURL(t, r.origin.URL)}},
		Policy:  "slw", Log: zerolog.Nop(), Now: r.clock.now,
		HeaderTimeout: 4 * patience, IdleTimeout: 4 * patience, ClientTimeout: 4 * patience, Dial: networkOf(t).dial,
	}
	for _, option := range options {
		option(&cfg)
	}
	if cfg.Cache == nil {
		withMemory(64 << 20)(&cfg)
	}
	t.Cleanup(func() { cfg.Cache.Close() })
	r.cache, r.warnings = cfg.Cache, front.NewWarnings(cfg.Log, c.now)
	cfg.Timelines, cfg.Warnings = timeline.NewPool(cfg.Cache, timeline.Config{Now: c.now, Programme: cfg.Programme}), r.warnings
	var err error
	if r.proxy, err = web.New(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.proxy.Close() })
	r.viewer = newViewer(t, "http://"+r.serve(t, listen(t), nil), nil)
	return r
}

// liveRig has seen a live playlist that lists 7.ts to 9.ts.
func liveRig(t *testing.T, options ...func(*web.Config)) *rig {
	t.Helper()
	r := newRig(t, options...)
	r.origin.publish("", 7, numbered("%d.ts", 7, 3))
	r.load("/live.m3u8")
	return r
}

func withMemory(size int64) func(*web.Config) {
	return func(c *web.Config) {
		var err error
		if c.Cache, err = cache.Open(size); err != nil {
			panic(err)
		}
	}
}

func (r *rig) serve(t *testing.T, l net.Listener, secure *tls.Config) (address string) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = r.proxy.Serve(l, secure)
	}()
	t.Cleanup(func() {
		r.proxy.Close()
		<-done
	})
	return l.Addr().String()
}

func parseURL(t *testing.T, text string) *url.URL {
	t.Helper()
	u, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// crowd starts n requests at once. Its result waits for their replies.
func crowd(n int, request func(i int) *reply) (wait func() []*reply) {
	replies := make([]*reply, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { replies[i] = request(i) })
	}
	return func() []*reply {
		wg.Wait()
		return replies
	}
}
