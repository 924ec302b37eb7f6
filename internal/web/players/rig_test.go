// Package players holds the tests in which real programs publish and play
// live video through the cache, on loopback.
package players

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/pause"
	"slwcache/internal/testenv"
	"slwcache/internal/timeline"
	"slwcache/internal/web"
)

const (
	side      = 32 // of a picture, in pixels
	frameRate = 10 // and frames in a segment
	greyRise  = 20
	patience  = 90 * time.Second

	pollInterval = 20 * time.Millisecond
)

// site is a folder that ffmpeg publishes to, a plain file server for it, and a cache in front.
type site struct {
	dir            string
	direct, cached string // base URLs
	proxy          *web.Proxy
	source         atomic.Pointer[program]

	mu      sync.Mutex
	fetches map[string]int // the cache's, by path and range
}

func newSite(t *testing.T, options ...func(*web.Config)) *site {
	t.Helper()
	s := &site{dir: t.TempDir(), fetches: map[string]int{}}
	direct := startOrigin(t, s.serve)
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		s.await(r)
		if s.has(r.URL.Path) {
			s.mu.Lock()
			s.fetches[strings.TrimSpace(r.URL.Path+" "+strings.TrimSuffix(r.Header.Get("Range"), "bytes=0-"))]++
			s.mu.Unlock()
		}
		s.serve(w, r)
	})

	target := &url.URL{Scheme: "http", Host: origin.Addr}
	memory, err := cache.Open(32 << 20)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { memory.Close() })
	cfg := web.Config{Origins: []web.Origin{{Prefix: "/", URL: target}}, Cache: memory, Timelines: timeline.NewPool(memory, timeline.Config{Now: time.Now})}
	for _, option := range options {
		option(&cfg)
	}
	if s.proxy, err = web.New(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.proxy.Close() })
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = s.proxy.Serve(l, nil) }() // a failure shows in the players
	s.direct, s.cached = direct.URL()+"/", "http://"+l.Addr().String()+"/"
	return s
}

func startOrigin(t *testing.T, h http.HandlerFunc) *hlslab.Server {
	t.Helper()
	origin, err := hlslab.Start()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { origin.Close() })
	origin.Handle("*", h)
	return origin
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	if kind := hlslab.ContentType(r.URL.Path); kind != "" {
		w.Header().Set("Content-Type", kind)
	}
	s.await(r)
	w.Header().Set("Access-Control-Allow-Origin", "*")
	http.FileServer(http.Dir(s.dir)).ServeHTTP(w, r)
}

// await holds a request for a segment that is yet to come, as low-latency
// origins do: ffmpeg's DASH player asks by the clock, and spins on a 404.
// Number 0 is there from the start or never.
func (s *site) await(r *http.Request) {
	name := r.URL.Path
	if strings.HasPrefix(name, "/seg") && name != "/seg0.m4s" {
		// If it never comes, the player gets a 404.
		_ = pause.Until(r.Context(), pollInterval, patience, func() bool { return s.has(name) || !s.source.Load().running() })
	}
}

func (s *site) has(name string) bool {
	_, err := os.Stat(filepath.Join(s.dir, name))
	return err == nil
}

func (s *site) write(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// fetched returns the cache's fetches of the files whose names start with prefix.
func (s *site) fetched(prefix string) map[string]int {
	s.mu.Lock()
	defer s.mu.Unlock()
	some := maps.Clone(s.fetches)
	maps.DeleteFunc(some, func(name string, _ int) bool { return !strings.HasPrefix(name, "/"+prefix) })
	return some
}

// wantOneFetchEach checks that at least so many segments were fetched, each once.
func (s *site) wantOneFetchEach(t *testing.T, want int) {
	t.Helper()
	fetched := s.fetched("seg")
	if len(fetched) < want {
		t.Errorf("the cache fetched %d segments, want %d: %v", len(fetched), want, fetched)
	}
	for name, n := range fetched {
		if n != 1 {
			t.Errorf("the cache fetched %s %d times; it passed on %v", name, n, s.proxy.Stats().Passed)
		}
	}
}

// segmentRequests counts those that the cache answered, apart from init segments.
func (s *site) segmentRequests() int {
	c := s.proxy.Stats().Counts
	return int(c.Hits + c.Coalesced + c.Misses)
}

// program is a running process, which ends with the test at the latest.
type program struct {
	input       io.WriteCloser
	output, log bytes.Buffer
	ended       chan struct{}
	failure     error
}

func start(t *testing.T, dir, name string, args ...string) *program {
	t.Helper()
	file := testenv.Program(t, name)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, file, args...)
	p := &program{ended: make(chan struct{})}
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = dir, &p.output, &p.log, 5*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // so that a browser ends its children
	var err error
	if p.input, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		p.failure = cmd.Wait()
	}()
	t.Cleanup(func() {
		p.input.Close()
		<-p.ended
		if t.Failed() && p.log.Len() > 0 {
			t.Logf("%s said: %.2000s", name, p.log.String())
		}
	})
	return p
}

func (p *program) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

func (p *program) finish(t *testing.T) string {
	t.Helper()
	p.input.Close()
	<-p.ended
	if p.failure != nil {
		t.Fatal(p.failure)
	}
	return p.output.String()
}

// publisher is an ffmpeg that encodes the pictures that the test hands it, so
// that a stream stays live for as long as the test needs, however slow the machine.
type publisher struct {
	*program
	frames int
}

func (s *site) publish(t *testing.T, output string) *publisher {
	t.Helper()
	args := fmt.Sprintf("-v error -probesize 32 -f rawvideo -pix_fmt gray -s %dx%[1]d -r %d -i - "+
		"-c:v libx264 -preset ultrafast -tune zerolatency -threads 1 -pix_fmt yuv420p -g %[2]d %s", side, frameRate, output)
	s.source.Store(start(t, s.dir, "ffmpeg", strings.Fields(args)...))
	return &publisher{program: s.source.Load()}
}

// picture shows a frame's number as two greys: its segment above, and its place in that below.
func picture(frame int) []byte {
	half := func(grey int) []byte { return bytes.Repeat([]byte{byte(grey)}, side*side/2) }
	return append(half(segmentGrey(frame/frameRate)), half(20+frame%frameRate*20)...)
}

func segmentGrey(segment int) int { return 20 + segment*greyRise%221 }

// feed hands over pictures, with a wait after each, until total have gone.
func (p *publisher) feed(t *testing.T, total int, wait time.Duration) {
	t.Helper()
	for ; p.frames < total; p.frames++ {
		if _, err := p.input.Write(picture(p.frames)); err != nil {
			t.Fatal(err)
		}
		time.Sleep(wait)
	}
}
