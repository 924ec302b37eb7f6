package web_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/web"
)

var signal = tslab.Signal{Coding: mpegts.H264}

// station is an origin's endless stream, which began with the test.
type station struct {
	frames  func(from, to int) []byte
	step    time.Duration
	began   time.Time
	tear    int  // bytes that are missing from a connection's first frame
	burst   bool // a connection begins at the last key frame
	header  []string
	refuses func(path string, open int) bool

	mu    sync.Mutex
	conns map[chan struct{}]string // each one's path
	sent  int
}

// onAir has the rig's clock run, and a station answer every path.
func onAir(t *testing.T, s *station, options ...func(*web.Config)) *rig {
	r := newRig(t, append(options, func(c *web.Config) { c.Now = time.Now })...)
	r.client.Timeout = 0
	if s.frames == nil {
		s.frames, s.step = signal.Frames, tslab.FrameTime
	}
	s.began, s.conns = time.Now(), map[chan struct{}]string{}
	r.origin.handle("*", s.serve)
	go func() {
		for t.Context().Err() == nil {
			select {
			case <-time.After(tslab.FrameTime):
				r.clock.advance(tslab.FrameTime)
			case <-t.Context().Done():
			}
		}
	}()
	return r
}

func (s *station) now() int { return int(time.Since(s.began) / s.step) }

func (s *station) open() (paths []string) {
	synctest.Wait()
	return s.paths()
}

func (s *station) paths() (paths []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range s.conns {
		paths = append(paths, path)
	}
	return paths
}

// end ends the connections for a path.
func (s *station) end(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c, p := range s.conns {
		if p == path {
			close(c)
			delete(s.conns, c)
		}
	}
}

func (s *station) serve(w http.ResponseWriter, r *http.Request) {
	if s.refuses != nil && s.refuses(r.URL.Path, len(slices.DeleteFunc(s.paths(), func(p string) bool { return p != r.URL.Path }))) {
		http.Error(w, "no", http.StatusForbidden)
		return
	}
	ended := make(chan struct{})
	s.mu.Lock()
	s.conns[ended] = r.URL.Path
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, ended)
	}()
	w.Header()["Content-Type"] = nil
	addHeaders(w.Header(), s.header)
	out, next := io.Writer(w), s.now()
	if s.burst {
		next -= next % tslab.GOP
	}
	if r.Header.Get("Icy-Metadata") == "1" {
		w.Header().Set("Icy-Metaint", "1000")
		out = &titled{w: w}
	}
	for tear := s.tear; ; tear = 0 {
		due := s.now() + 1
		n, _ := out.Write(s.frames(next, due)[tear:])
		w.(http.Flusher).Flush()
		s.mu.Lock()
		next, s.sent = due, s.sent+n
		s.mu.Unlock()
		select {
		case <-time.After(s.step):
		case <-ended:
			return
		case <-r.Context().Done():
			return
		}
	}
}

const songTitle = "\x01StreamTitle='a';"

// titled puts a title after every 1000 bytes.
type titled struct {
	w    io.Writer
	sent int
}

func (t *titled) Write(p []byte) (int, error) {
	for _, b := range p {
		_, _ = t.w.Write([]byte{b})
		if t.sent++; t.sent%1000 == 0 {
			_, _ = io.WriteString(t.w, songTitle)
		}
	}
	return len(p), nil
}

// watcher reads a reply for as long as that lasts.
type watcher struct {
	*reply
	done chan struct{}
}

func (v *viewer) tune(path string, header ...string) *watcher {
	return v.begin(http.MethodGet, path, nil, header...).keepReading()
}

func (r *reply) keepReading() *watcher {
	w := &watcher{r, make(chan struct{})}
	go func() {
		defer close(w.done)
		r.finish()
	}()
	return w
}

// leave fails if the viewer had been cut off.
func (w *watcher) leave(t *testing.T) []byte {
	t.Helper()
	synctest.Wait()
	select {
	case <-w.done:
		t.Fatalf("a viewer's reply has ended: status %d, %d bytes, %v", w.status, len(w.body), w.err)
	default:
	}
	w.rest.Close()
	<-w.done
	return w.body
}

// wantUnbroken wants the broadcast up to now, and returns the frame that it began with.
func (s *station) wantUnbroken(t *testing.T, got []byte) (first int) {
	t.Helper()
	got = bytes.TrimPrefix(got, signal.Tables())
	all := s.frames(0, s.now()+1)
	at := bytes.Index(all, got)
	if at < 0 || len(all)-at-len(got) > len(s.frames(0, 15)) {
		t.Errorf("a viewer's %d bytes are at %d in the broadcast's %d", len(got), at, len(all))
	}
	for ; at > len(s.frames(first, first+1))/2; first++ {
		at -= len(s.frames(first, first+1))
	}
	return first
}

func (s *station) wantOpen(t *testing.T, paths ...string) {
	t.Helper()
	if got := s.open(); !slices.Equal(got, paths) {
		t.Errorf("the origin is sending %q, want %q", got, paths)
	}
}

func TestEndlessStreamHasOneConnection(t *testing.T) {
	for name, c := range map[string]struct {
		path        string
		header, ask []string
		intercepted bool
		memory      int64
	}{
		"chunked":         {path: "/live/17.ts"},
		"no extension":    {path: "/live/17"},
		"close-delimited": {path: "/17.ts", header: []string{"Transfer-Encoding", "identity"}},
		"no-store":        {path: "/17.ts", header: []string{"Cache-Control", "no-cache, no-store"}, ask: []string{"Cache-Control", "no-store"}},
		"false length":    {path: "/17.ts", header: []string{"Content-Length", "2147483647"}, ask: []string{"Range", "bytes=0-"}},
		"intercepted":     {path: "/17", header: []string{"Content-Type", "video/mp2t"}, intercepted: true},
		"little memory":   {path: "/17.ts", memory: 256 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				s := &station{tear: 700, header: c.header}
				r := onAir(t, s, withMemory(cmp.Or(c.memory, 64<<20)))
				v := r.viewer
				if c.intercepted {
					v = r.dialling(r.origin)
					v.client.Timeout = 0
				}
				var early []*watcher
				for _, got := range crowd(3, func(int) *reply { return v.begin(http.MethodGet, c.path, nil, c.ask...) })() {
					early = append(early, got.keepReading())
				}
				time.Sleep(4500 * time.Millisecond)
				late, key := v.tune(c.path, c.ask...), s.now()/tslab.GOP*tslab.GOP
				s.wantUnbroken(t, early[0].leave(t))
				r.proxy.Purge("")
				r.proxy.PassThrough(true)
				time.Sleep(4 * time.Second)
				stats := r.proxy.Stats()
				got := late.leave(t)
				if first := s.wantUnbroken(t, got); first != key || !bytes.HasPrefix(got, signal.Frames(first, first+1)) {
					t.Errorf("the late viewer began at frame %d", first)
				}
				total := len(got) + len(early[0].body)
				for _, w := range early[1:] {
					total += len(w.leave(t))
					s.wantUnbroken(t, w.body)
				}
				s.wantOpen(t)
				r.origin.wantFetches(t, c.path, 1)
				near := func(got uint64, want int) bool { return max(int(got)-want, want-int(got)) < want/20 }
				if !near(stats.BytesFetched, s.sent) || !near(stats.BytesServed, total-s.sent) || len(stats.Passed) > 0 {
					t.Errorf("%d bytes came and %d went, but the counts are %+v", s.sent, total, stats.Totals)
				}
				if len(stats.Channels) != 1 || stats.Channels[0].Viewers != 3 || stats.Channels[0].Counts != stats.Counts {
					t.Errorf("the channels are %+v", stats.Channels)
				}
				if held := r.cache.InTransit() + r.proxy.Stats().MemoryUsed; held != 0 {
					t.Errorf("%d bytes are still held", held)
				}
			})
		})
	}
}

func TestStreamThatOpensLikeAFileIsComparedOnce(t *testing.T) {
	for name, refuses := range map[string]func(*station, string, int) bool{
		"any number of connections": func(*station, string, int) bool { return false },
		"a second is refused":       func(_ *station, _ string, open int) bool { return open > 0 },
		"a second ends the first":   func(s *station, path string, _ int) bool { s.end(path); return false },
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				s := &station{burst: true}
				s.refuses = func(path string, open int) bool { return refuses(s, path, open) }
				r := onAir(t, s)
				viewers := []*watcher{r.tune("/17.ts")}
				for _, wait := range []time.Duration{11500 * time.Millisecond, 2 * time.Second} {
					time.Sleep(wait)
					viewers = append(viewers, r.tune("/17.ts"))
				}
				time.Sleep(time.Second)
				s.wantOpen(t, "/17.ts")
				for i, want := range []int{0, 11 * tslab.GOP, 13 * tslab.GOP} {
					if first := s.wantUnbroken(t, viewers[i].leave(t)); first != want {
						t.Errorf("viewer %d began at frame %d", i, first)
					}
				}
				if name == "any number of connections" {
					r.origin.wantFetches(t, "/17.ts", 2)
				}
			})
		})
	}
}

// playOut sends a file in chunks, so many times as fast as it plays.
func playOut(frames, speed int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		for n := 0; n < frames && r.Context().Err() == nil; n += 5 {
			_, _ = w.Write(signal.Frames(n, n+5))
			w.(http.Flusher).Flush()
			time.Sleep(5 * tslab.FrameTime / time.Duration(speed))
		}
	}
}

func TestFileWithoutALengthIsNeverServedFromItsMiddle(t *testing.T) {
	for _, path := range []string{"/film.ts", "/film"} {
		t.Run(path, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r, film := onAir(t, &station{}), signal.Frames(0, 350)
				r.origin.handle(path, playOut(350, 1))
				for _, got := range crowd(3, func(i int) *reply {
					time.Sleep(time.Duration(i) * 6 * time.Second)
					return r.get(path)
				})() {
					got.want(t, http.StatusOK, film)
				}
				r.origin.wantFetches(t, path, 2)
			})
		})
	}
}

func TestSlowViewerOfALargeFileGetsAllOfIt(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r, film := onAir(t, &station{}, withMemory(512<<10)), signal.Frames(0, 600)
		r.origin.handle("/film.ts", playOut(600, 20))
		slow := r.started("/film.ts", 1000)
		r.want("/film.ts", film)
		slow.finish().want(t, http.StatusOK, film)
	})
}

func TestStalledViewerSkipsAheadAndHarmsNobody(t *testing.T) {
	virtual(t, func(t *testing.T) {
		s := &station{tear: 700}
		r := onAir(t, s, withMemory(256<<10))
		stalled, other := r.started("/17.ts", 1000), r.tune("/17.ts")
		time.Sleep(10500 * time.Millisecond)
		resumed := stalled.keepReading()
		time.Sleep(time.Second)
		s.wantUnbroken(t, other.leave(t))
		got := resumed.leave(t)
		if !bytes.Contains(got, signal.Frames(250, 275)) || bytes.Contains(got, signal.Picture(249)) {
			t.Errorf("the stalled viewer got %d bytes", len(got))
		}
		r.origin.wantFetches(t, "/17.ts", 1)
	})
}

func TestViewersSeeHowAStreamEnds(t *testing.T) {
	virtual(t, func(t *testing.T) {
		s := &station{tear: 700}
		r := onAir(t, s)
		for _, clean := range []bool{true, false} {
			viewers := []*watcher{r.tune("/17.ts"), r.tune("/17.ts")}
			if time.Sleep(4 * time.Second); clean {
				s.end("/17.ts")
			} else {
				r.origin.CloseClientConnections()
			}
			for _, w := range viewers {
				if <-w.done; (w.err == nil) != clean {
					t.Errorf("clean %v: a viewer got %v", clean, w.err)
				}
				s.wantUnbroken(t, w.body)
			}
		}
	})
}

func TestWhatCannotBeSharedIsNeverCutOff(t *testing.T) {
	headed := func(magic string) func(from, to int) []byte {
		return func(from, to int) (stream []byte) {
			for n := from; n < to; n++ {
				stream = append(append(stream, magic...), noise(fmt.Sprint(n), 2000)...)
			}
			return stream
		}
	}
	for name, c := range map[string]struct {
		*station
		path        string
		connections int
	}{
		"FLV":     {&station{frames: headed("FLV\x01"), step: tslab.FrameTime}, "/17.flv", 3},
		"Ogg":     {&station{frames: headed("OggS"), step: tslab.FrameTime, header: []string{"Content-Type", "audio/ogg", "Icy-Name", "x"}}, "/radio", 3},
		"fMP4":    {&station{frames: headed("....ftyp"), step: tslab.FrameTime}, "/17.mp4", 3},
		"unknown": {&station{frames: headed(""), step: tslab.FrameTime}, "/17.ts", 2},
		"private": {&station{header: []string{"Cache-Control", "private"}}, "/17.ts", 3},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := onAir(t, c.station, withMemory(512<<10))
				var viewers []*watcher
				for _, wait := range []time.Duration{time.Second, 10 * time.Second, 3 * time.Second} {
					viewers = append(viewers, r.tune(c.path))
					time.Sleep(wait)
				}
				c.wantOpen(t, slices.Repeat([]string{c.path}, c.connections)...)
				for _, w := range viewers {
					c.wantUnbroken(t, w.leave(t))
				}
			})
		})
	}
}

func TestEachLoginIsJudged(t *testing.T) {
	virtual(t, func(t *testing.T) {
		const ann, bob, eve = "/live/ann/pw1/17.ts", "/live/bob/pw2/17.ts", "/live/eve/pw3/17.ts"
		var expired sync.Map
		s := &station{burst: true, refuses: func(path string, open int) bool {
			_, over := expired.Load(path)
			return open > 0 || over || strings.Contains(path, "wrong")
		}}
		r := onAir(t, s, func(c *web.Config) { c.Origins[0].IgnorePath = []string{"/live/*/*/"} })
		notice := tslab.Signal{Coding: mpegts.H264, Seed: 1}.Frames(0, 10)
		r.origin.handle("/live/unpaid/pw/17.ts", gated(notice, 5000, closedGate(), false))
		first := r.tune(ann)
		time.Sleep(2500 * time.Millisecond)
		second, third := r.tune(bob), r.tune(eve)
		r.wantStatus("/live/bob/wrong/17.ts", http.StatusForbidden)
		r.want("/live/unpaid/pw/17.ts", notice)
		s.wantOpen(t, ann)

		expired.Store(ann, true)
		s.end(ann)
		if <-first.done; first.err != nil {
			t.Errorf("the login that ended got %v", first.err)
		}
		time.Sleep(time.Second)
		if slices.Equal(s.open(), []string{eve}) {
			second, third = third, second
		}
		before := s.open()
		s.wantUnbroken(t, second.leave(t))
		time.Sleep(time.Second)
		if now := s.open(); len(now) != 1 || slices.Equal(now, before) {
			t.Errorf("the origin was sending %q, and now %q", before, now)
		}
		s.wantUnbroken(t, third.leave(t))
		if name := r.proxy.Stats().Channels[0].Name; strings.Contains(name, "pw") {
			t.Errorf("the channel is called %s", name)
		}
	})
}

func closedGate() <-chan struct{} {
	gate := make(chan struct{})
	close(gate)
	return gate
}

func TestListenersEachHaveTheirOwnMetadata(t *testing.T) {
	for _, asks := range [][]string{{"1", "0", "1"}, {"0", "1", "0"}} {
		t.Run(strings.Join(asks, ""), func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				s := &station{frames: tslab.Audio, step: tslab.AudioFrameTime, burst: true, header: []string{
					"Content-Type", "audio/mpeg", "Icy-Name", "Jazz", "Cache-Control", "no-cache, no-store", "Transfer-Encoding", "identity",
				}}
				r := onAir(t, s)
				var listeners []*watcher
				for _, asked := range asks {
					listeners = append(listeners, r.tune("/jazz", "Icy-MetaData", asked))
					time.Sleep(2300 * time.Millisecond)
				}
				s.wantOpen(t, "/jazz")
				for i, w := range listeners {
					sound, titles := withoutMetadata(w.leave(t), w.header.Get("Icy-Metaint"))
					if s.wantUnbroken(t, sound); sound[0] != 0xff || strings.HasPrefix(titles, songTitle) != (asks[i] == "1") {
						t.Errorf("listener %d got %q and the titles %.50q", i, sound[:4], titles)
					}
				}
			})
		})
	}
}

func withoutMetadata(body []byte, metaint string) (sound []byte, titles string) {
	interval := len(body)
	_, _ = fmt.Sscan(metaint, &interval)
	for len(body) > interval {
		end := min(interval+1+16*int(body[interval]), len(body))
		sound, titles, body = append(sound, body[:interval]...), titles+strings.TrimPrefix(string(body[interval:end]), "\x00"), body[end:]
	}
	return append(sound, body...), titles
}
