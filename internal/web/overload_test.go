package web_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/testenv"
	"slwcache/internal/web"
)

func (r *rig) warned(reason string) bool {
	return slices.ContainsFunc(r.warnings.Recent(), func(w front.Warning) bool { return w.Reason == reason })
}

func (r *rig) wantWarning(reason string) {
	r.t.Helper()
	testenv.Eventually(r.t, "there is a warning of "+reason, func() bool { return r.warned(reason) })
}

// lineUp is live channels whose segments are all of one size, and differ in their first bytes.
type lineUp struct {
	*rig
	filler  []byte
	fetches atomic.Int64
}

func newLineUp(t *testing.T, size int, options ...func(*web.Config)) *lineUp {
	l := &lineUp{rig: newRig(t, options...), filler: noise("", size)}
	l.origin.handle("*", func(w http.ResponseWriter, r *http.Request) {
		l.fetches.Add(1)
		w.Header().Set("Content-Length", fmt.Sprint(size))
		_, _ = io.WriteString(w, r.URL.Path)
		_, _ = w.Write(l.filler[len(r.URL.Path):])
	})
	return l
}

// air publishes a channel's segment n, and returns its path.
func (l *lineUp) air(channel, n int) string {
	list := fmt.Sprintf("/%d/live.m3u8", channel)
	l.origin.put(list, playlist(n-2, numbered("%d.ts", n-2, 3)...))
	l.load(list)
	return fmt.Sprintf("/%d/%d.ts", channel, n)
}

// check reads the rest of a segment.
func (l *lineUp) check(path string, got *reply) {
	l.t.Helper()
	rest, isOwn := bytes.CutPrefix(got.finish().body, []byte(path))
	if got.err != nil || !isOwn || !bytes.Equal(rest, l.filler[len(path):]) {
		l.t.Errorf("%s: got %d bytes, or the wrong ones: %v", path, len(got.body), got.err)
	}
}

func (l *lineUp) play(path string) { l.check(path, l.begin(http.MethodGet, path, nil)) }

// stall asks for a segment, and takes no more than its head until it is checked.
func (l *lineUp) stall(path string) *reply {
	c := l.say("GET " + path + " HTTP/1.1\r\nHost: a\r\n\r\n")
	_ = c.SetDeadline(time.Time{})
	resp, err := http.ReadResponse(bufio.NewReader(c), nil) //nolint:bodyclose // check closes it
	if err != nil {
		l.t.Fatal(err)
	}
	return &reply{status: resp.StatusCode, rest: resp.Body}
}

func (l *lineUp) wantFetches(want int) {
	l.t.Helper()
	if got := l.fetches.Load(); got != int64(want) {
		l.t.Errorf("%d fetches, want %d", got, want)
	}
}

func TestLiveIsSharedAfterAFloodOfVideoOnDemand(t *testing.T) {
	t.Parallel()
	const flood = 1200 // many times what the memory holds
	l := newLineUp(t, 100, withMemory(1<<20))
	names := numbered("%d.ts", 0, flood)
	l.origin.put("/film/a.m3u8", playlist(0, append(slices.Clone(names[:flood/2]), "#EXT-X-ENDLIST")...))
	l.load("/film/a.m3u8")
	for _, name := range names { // half of them in no manifest
		l.play("/film/" + name)
	}
	for n := 10; n < 14; n++ {
		path := l.air(0, n)
		for range 20 {
			l.play(path)
		}
		l.clock.advance(target)
	}
	l.wantFetches(flood + 4)
}

func TestLargeSegmentsAreSharedOnceMemoryIsFull(t *testing.T) {
	t.Parallel()
	// Three at a time are more than a cache may take beyond its limit.
	const memory, size, channels, rounds = 40 << 20, 6 << 20, 3, 4
	l := newLineUp(t, size, withMemory(memory))
	for n := 10; n < 10+rounds; n++ {
		var paths []string
		for ch := range channels {
			paths = append(paths, l.air(ch, n))
		}
		crowd(2*channels, func(i int) *reply { l.play(paths[i%channels]); return nil })()
		l.clock.advance(target)
	}
	l.wantFetches(channels * rounds)
	if used := l.cache.Held() + l.cache.InTransit(); used > cache.Peak(memory) {
		t.Errorf("%d bytes are in use", used)
	}
}

// Each segment is more than a socket's buffers take, so a viewer who stalls keeps it in memory.
func TestSlowViewersCostNobodyElseAFetch(t *testing.T) {
	t.Parallel()
	const memory, size = 32 << 20, 6 << 20
	for name, c := range map[string]struct {
		segments int
		revoked  bool
	}{"their segments fit": {7, false}, "they do not": {11, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLineUp(t, size, withMemory(memory))
			slow := map[string]*reply{}
			for n := 10; n < 10+c.segments; n++ {
				path := l.air(0, n)
				l.play(path)
				slow[path] = l.stall(path)
				l.play(fmt.Sprintf("/0/%d.ts", max(n-1, 10)))
				l.clock.advance(target)
				if used := l.cache.Held() + l.cache.InTransit(); used > cache.Peak(memory) {
					t.Errorf("%d bytes are in use", used)
				}
			}
			l.wantFetches(c.segments)
			for path, got := range slow {
				l.check(path, got)
			}
			if again := l.fetches.Load() > int64(c.segments); again != c.revoked || l.warned("slow_viewers") != c.revoked {
				t.Errorf("%d fetches, and the warnings are %+v", l.fetches.Load(), l.warnings.Recent())
			}
		})
	}
}

func TestEvictedSegmentIsNeverEndedWithAnother(t *testing.T) {
	t.Parallel()
	l := newLineUp(t, 6<<20, withMemory(16<<20))
	var slow []*reply
	for n := 10; n < 17; n++ {
		slow = append(slow, l.stall(l.air(0, n)))
		l.play(fmt.Sprintf("/0/%d.ts", n))
		l.clock.advance(target)
	}
	l.origin.put("/0/10.ts", noise("other", 6<<20))
	if got := slow[0].finish(); got.err == nil || !bytes.HasPrefix(l.filler[len("/0/10.ts"):], bytes.TrimPrefix(got.body, []byte("/0/10.ts"))) {
		t.Errorf("got %d bytes, error %v", len(got.body), got.err)
	}
}

func TestTooLittleMemoryIsToldOf(t *testing.T) {
	t.Parallel()
	l := newLineUp(t, 300<<10, withMemory(1<<20))
	for range 2 {
		for ch := range 6 {
			l.play(l.air(ch, 10))
		}
	}
	l.wantWarning("evicted")
	l.origin.put("/0/9.ts", make([]byte, 1<<20))
	l.load("/0/9.ts")
	l.wantWarning("too_large")
	l.load("/0/8.ts", "Cookie", "a=b")
	l.wantWarning("credentials")
}

func refusing(status int, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		addHeaders(w.Header(), header)
		http.Error(w, "for the first asker's eyes", status)
	}
}

func TestOverloadedOriginIsAskedOnceASecond(t *testing.T) {
	t.Parallel()
	r := liveRig(t)
	r.want("/7.ts", video("7.ts"))
	r.clock.advance(target)
	for _, path := range []string{"/live.m3u8", "/7.ts", "/8.ts"} {
		r.origin.handle(path, refusing(http.StatusServiceUnavailable, "Retry-After", "5", "Access-Control-Allow-Origin", "*"))
	}
	const seconds = 3
	for range seconds {
		for _, path := range []string{"/live.m3u8", "/8.ts"} {
			pages := 0
			for _, got := range crowd(30, func(int) *reply { return r.wantStatus(path, http.StatusServiceUnavailable) })() {
				got.wantHeader(t, "Retry-After", "5").wantHeader(t, "Access-Control-Allow-Origin", "*")
				pages += bytes.Count(got.body, []byte("eyes"))
			}
			if pages != 1 {
				t.Errorf("%d viewers got the origin's page", pages)
			}
		}
		r.wantStatus("/7.ts", http.StatusServiceUnavailable, "Cache-Control", "max-age=0")
		r.want("/7.ts", video("7.ts"))
		r.clock.advance(time.Second)
	}
	r.origin.wantFetches(t, "/live.m3u8", 1+seconds)
	r.origin.wantFetches(t, "/8.ts", seconds)
	r.wantWarning("origin_overloaded")
	if s := r.proxy.Stats(); s.Coalesced+s.Small.Coalesced != 0 {
		t.Errorf("errors count as saved: %+v", s.Totals)
	}
	r.origin.put("/8.ts", video("8.ts"))
	r.want("/8.ts", video("8.ts"))
}

func TestOneViewersRefusalIsNotShared(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests, http.StatusInternalServerError} {
		r := liveRig(t, func(c *web.Config) { c.Origins[0].IgnoreQuery = []string{"token"} })
		r.origin.handle("/8.ts", func(w http.ResponseWriter, q *http.Request) {
			if q.URL.RawQuery == "token=good" {
				file(video("8.ts"))(w, q)
			} else {
				refusing(status, "Retry-After", "5")(w, q)
			}
		})
		for range 3 {
			r.wantStatus("/8.ts?token=bad", status)
		}
		r.want("/8.ts?token=good", video("8.ts"))
	}
}

func TestOriginsSlipIsNotSharedButItsOutageIs(t *testing.T) {
	t.Parallel()
	r := liveRig(t)
	r.origin.handle("/7.ts", thenAnother(refusing(http.StatusBadGateway), file(video("7.ts"))))
	r.wantStatus("/7.ts", http.StatusBadGateway)
	r.want("/7.ts", video("7.ts"))
	r.origin.handle("/8.ts", refusing(http.StatusBadGateway))
	for range 10 {
		r.wantStatus("/8.ts", http.StatusBadGateway)
	}
	r.origin.wantFetches(t, "/8.ts", 2)
}

func TestLectureLeavesTheRewindAlone(t *testing.T) {
	t.Parallel()
	const memory, parts, size = 1 << 20, 20, 100_000
	for _, listed := range []bool{true, false} {
		c := newChannel(t, withMemory(memory))
		c.air(38)
		names := numbered("%d.m4s", 0, parts)
		c.origin.handle("*", file(noise("", size)))
		if listed {
			c.origin.put("/lecture/a.m3u8", playlist(0, append(slices.Clone(names), "#EXT-X-ENDLIST")...))
			c.load("/lecture/a.m3u8")
		}
		for _, name := range names {
			c.want("/lecture/"+name, noise("", size))
		}
		c.want(c.entries("/live.m3u8?shift=75s")[0].URL, c.content(100))
	}
}

func TestClassSharesALectureThoughRewindFillsTheMemory(t *testing.T) {
	t.Parallel()
	const parts = 6
	c := newChannel(t, withMemory(1<<20))
	c.air(60)
	names := numbered("%d.m4s", 0, parts)
	c.origin.handle("*", file(noise("", 50_000)))
	c.origin.put("/lecture/a.m3u8", playlist(0, append(slices.Clone(names), "#EXT-X-ENDLIST")...))
	c.load("/lecture/a.m3u8")
	for _, name := range names {
		for range 5 {
			c.want("/lecture/"+name, noise("", 50_000))
		}
	}
	for _, name := range names[1:] { // the first has shown that there is a class
		c.origin.wantFetches(t, "/lecture/"+name, 1)
	}
}

func TestRewindIsSharedOutAmongChannels(t *testing.T) {
	t.Parallel()
	l := newLineUp(t, segmentSize, withMemory(3<<20))
	for n := 10; n < 90; n++ {
		l.clock.advance(target)
		l.play(l.air(0, n))
		l.play(l.air(1, n))
	}
	for _, channel := range []string{"/0/", "/1/"} {
		l.check(channel+"45.ts", l.begin(http.MethodGet, l.entries(channel + "live.m3u8?shift=90s")[0].URL, nil))
	}
}

// A playlist that is read only where it has changed must still show a restart, and still be recorded.
func TestLongPlaylistIsFollowedByItsNewLines(t *testing.T) {
	t.Parallel()
	const length = 3600
	r := newRig(t)
	publish := func(broadcast string, first int) (newest string) {
		r.clock.advance(target)
		r.origin.handle("*", func(w http.ResponseWriter, q *http.Request) { file(video(broadcast+q.URL.Path))(w, q) })
		r.origin.put("/live.m3u8", playlist(first, numbered("%d.ts", first, length)...))
		r.load("/live.m3u8")
		return fmt.Sprintf("/%d.ts", first+length-1)
	}
	for first := 100; first < 110; first++ {
		newest := publish("old", first)
		for _, path := range []string{newest, newest, "/2000.ts"} {
			r.want(path, video("old"+path))
		}
		r.origin.wantFetches(t, newest, 1)
	}
	r.origin.wantFetches(t, "/2000.ts", 1)
	r.want(r.entries("/live.m3u8?shift=10s")[0].URL, video("old/3704.ts"))
	r.want(r.entries("/live.m3u8?shift=1h")[0].URL, video("old/1909.ts"))
	publish("new", 105)
	r.want("/2000.ts", video("new/2000.ts"))
	if s := r.proxy.Stats(); s.Restarts != 1 {
		t.Errorf("%d restarts", s.Restarts)
	}
}

func TestOwnerThatHasLostTheOriginIsNotAwaited(t *testing.T) {
	virtual(t, func(t *testing.T) {
		var lost atomic.Pointer[web.Proxy]
		var proxies []*web.Proxy
		made := 0
		c := newCampus(t, func(cfg *web.Config) {
			own := made
			made++
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				if lost.Load() == proxies[own] {
					<-ctx.Done()
					return nil, ctx.Err()
				}
				return networkOf(t).dial(ctx, network, address)
			}
		})
		for _, n := range c.nodes {
			proxies = append(proxies, n.proxy)
		}
		owner, asker, _ := c.roles(7)
		lost.Store(owner.proxy)
		c.origin.publish("", 7, []string{"7.ts"})
		defer wantSoon(t, time.Now())
		asker.watch("", []string{"7.ts"})
		c.origin.wantFetches(t, "/7.ts", 1)
		if !slices.ContainsFunc(asker.warnings.Recent(), func(w front.Warning) bool { return strings.Contains(w.Message, owner.link.name()) }) {
			t.Errorf("the owner is not named in %+v", asker.warnings.Recent())
		}
	})
}

func TestEndlessStreamKeepsLittleMemory(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r, body := newRig(t, withMemory(1<<20)), noise("", 1<<20)
		r.origin.handle("/channel.ts", gated(body, len(body), nil, false))
		defer r.started("/channel.ts", len(body)).rest.Close()
		synctest.Wait()
		if kept := r.cache.InTransit() + r.cache.Held(); kept > 1<<19 {
			t.Errorf("its viewer keeps %d bytes that it has played", kept)
		}
	})
}

func TestSlowViewersOfWhatWasNeverStoredMakeWay(t *testing.T) {
	virtual(t, func(t *testing.T) {
		const memory = 1 << 20
		r, body, gate := liveRig(t, withMemory(memory)), noise("", memory/2), make(chan struct{})
		r.origin.handle("/9.ts", gated(body, 1000, gate, true))
		slow := r.started("/9.ts", 1000)
		r.proxy.Purge("")
		close(gate)
		synctest.Wait()
		if !r.cache.Account().Buffer(cache.Peak(memory) - memory/4) {
			t.Error("its memory cannot be had")
		}
		slow.finish().want(t, http.StatusOK, body)
	})
}

func TestOldSlipDoesNotMakeAnOutageOfTheNext(t *testing.T) {
	t.Parallel()
	r := liveRig(t)
	for range 2 {
		r.origin.handle("/7.ts", thenAnother(refusing(http.StatusBadGateway), file(video("7.ts"), "Cache-Control", "no-cache")))
		r.wantStatus("/7.ts", http.StatusBadGateway)
		r.want("/7.ts", video("7.ts"))
	}
}

func TestShiftedViewerWhoIsCutOffIsToldOf(t *testing.T) {
	virtual(t, func(t *testing.T) {
		const memory = 4 << 20
		l := newLineUp(t, 300<<10, withMemory(memory))
		for n := 10; n < 18; n++ {
			l.clock.advance(target)
			l.play(l.air(0, n))
		}
		slow := l.started(l.entries("/0/live.m3u8?shift=12s")[0].URL, 1000)
		l.proxy.Purge("")
		l.cache.Account().Buffer(cache.Peak(memory))
		if slow.finish().err == nil {
			t.Errorf("%d bytes were presented as whole", len(slow.body))
		}
		l.wantWarning("slow_rewind")
	})
}
