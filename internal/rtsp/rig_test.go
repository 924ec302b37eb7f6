package rtsp_test

import (
	"cmp"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/lab/memnet"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp"
	"slwcache/internal/timeline"
)

const (
	frameTime  = rtsplab.FrameTime
	frameTicks = rtsplab.FrameTicks
	group      = 5 // frames from one key frame to the next
	slack      = 2 // frames that pass between a test's looks, or a viewer's turns
	tvPath     = "/tv/channel1"
)

// tv describes an origin. Its zero value is one small channel of H.264.
type tv = rtsplab.TVConfig

// world is a test in virtual time, on a network in memory. It fails if a goroutine outlives it.
type world struct {
	*testing.T
	network memnet.Network
	hosts   int
	udp     bool // whether viewers use it
}

func virtual(t *testing.T, test func(w *world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(&world{T: t}) })
}

// each runs a test for each case, in a world of its own.
func each[C any](t *testing.T, cases map[string]C, test func(w *world, c C)) {
	t.Parallel()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { virtual(t, func(w *world) { test(w, c) }) })
	}
}

func bothTransports(t *testing.T, test func(w *world)) {
	each(t, map[string]bool{"TCP": false, "UDP": true}, func(w *world, udp bool) {
		w.udp = udp
		test(w)
	})
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) host() *memnet.Host {
	w.hosts++
	return w.network.Host(fmt.Sprint("10.0.0.", w.hosts))
}

// origin is the lab's, with sound, and its first channel.
type origin struct {
	*rtsplab.TVOrigin
	*rtsplab.TVChannel
	host *memnet.Host
}

func (w *world) origin(cfg tv) *origin { return w.originOn(w.host(), cfg) }

func (w *world) originOn(host *memnet.Host, cfg tv) *origin {
	w.Helper()
	cfg.Channels, cfg.BitRate, cfg.KeyInterval, cfg.Sound = max(cfg.Channels, 1), cmp.Or(cfg.BitRate, 10_000), cmp.Or(cfg.KeyInterval, group*frameTime), true
	cfg.Listener, _ = host.Listen("tcp", ":554")
	o, err := rtsplab.StartTVOrigin(cfg)
	w.must(err)
	w.Cleanup(o.Close)
	time.Sleep(frameTime / 4) // so that a test does not act at the very moment of a frame
	return &origin{o, o.Channels[0], host}
}

func (o *origin) now() int { return o.FrameAt(time.Now()) }

func frames(n int) time.Duration { return time.Duration(n) * frameTime }

// options set up a proxy. Unless they say otherwise, one programme covers the whole test.
type options struct {
	rtsp.Config
	parent    *rig // takes the origin's place
	memory    int64
	mode      timeshift.Mode
	skew      time.Duration // of its clock
	programme func(path string, t time.Time) (start, end time.Time)
}

// rig is a proxy in front of an origin. It must give back all its memory.
type rig struct {
	*rtsp.Proxy
	w        *world
	origin   *origin
	host     *memnet.Host
	cache    *cache.Cache
	warnings *front.Warnings
	log      *transcript
}

// transcript is text that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

func (w *world) rig(cfg tv, opts options) *rig { return w.proxy(w.origin(cfg), opts) }

func (w *world) proxy(o *origin, opts options) *rig {
	w.Helper()
	r, cfg := &rig{w: w, origin: o, host: w.host(), log: &transcript{}}, opts.Config
	var err error
	r.cache, err = cache.Open(cmp.Or(opts.memory, 64<<20))
	w.must(err)
	if o != nil {
		cfg.Origin, _ = url.Parse(o.URL())
	}
	if opts.parent != nil {
		cfg.Origin.Host = opts.parent.Addr().String()
	}
	pool := timeline.Config{Now: func() time.Time { return time.Now().Add(opts.skew) }, Programme: opts.programme, Policy: timeshift.Config{Mode: opts.mode}}
	if pool.Programme == nil && o != nil {
		pool.Programme = func(string, time.Time) (time.Time, time.Time) {
			return o.Due(0).Add(-time.Minute), o.Due(0).Add(time.Hour)
		}
	}
	if cfg.Peers != nil {
		pool.Policy.Name = cfg.Peers.Self()
	}
	cfg.Log = zerolog.New(io.MultiWriter(w.Output(), r.log))
	r.warnings = front.NewWarnings(cfg.Log, time.Now)
	cfg.Cache, cfg.Timelines, cfg.Warnings, cfg.Network = r.cache, timeline.NewPool(r.cache, pool), r.warnings, r.host
	r.Proxy, err = rtsp.Listen(":8554", cfg)
	w.must(err)
	w.Cleanup(func() {
		r.Close()
		if held, moving := r.cache.Held(), r.cache.InTransit(); held != 0 || moving != 0 {
			w.Errorf("a closed proxy holds %d bytes, and has %d in transit", held, moving)
		}
		r.cache.Close()
	})
	return r
}

func (r *rig) open(query string) *viewer { r.w.Helper(); return r.dial(query).setup() }

// record watches live until the proxy holds n frames, and returns the first.
func (r *rig) record(n int) int {
	r.w.Helper()
	return r.open("").play().frames(n)[0].frame
}

func (r *rig) clock(frame int) string {
	return "range: clock=" + r.origin.Due(frame).UTC().Format("20060102T150405.000Z") + "-"
}

// warns checks that the proxy has given just these reasons, in alphabetical order.
func (r *rig) warns(want ...string) {
	r.w.Helper()
	var got []string
	for _, warning := range r.warnings.Recent() {
		got = append(got, warning.Reason)
	}
	if !slices.Equal(got, want) {
		r.w.Errorf("it warns of %q, want %q", got, want)
	}
}
