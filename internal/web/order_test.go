package web_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func (r *rig) wantRestarts(want uint64) {
	r.t.Helper()
	if got := r.proxy.Stats().Restarts; got != want {
		r.t.Errorf("%d restarts counted, want %d", got, want)
	}
}

// wantPast requires that a shifted playlist begins with three segments in order, with no break.
func (r *rig) wantPast(path string, first int) {
	r.t.Helper()
	entries := r.entries(path)
	for i, e := range entries[:3] {
		r.want(e.URL, video(fmt.Sprint(first+i, ".ts")))
		if e.Discontinuity != entries[0].Discontinuity {
			r.t.Errorf("a discontinuity before segment %d", first+i)
		}
	}
}

func TestAServerThatIsBehindIsNoRestart(t *testing.T) {
	for name, c := range map[string]struct {
		first, window, lag int
		blocking           bool
	}{
		"two behind":        {first: 100, window: 3, lag: 2},
		"a whole list":      {first: 100, window: 3, lag: 3},
		"a long list":       {first: 0, window: 12, lag: 2},
		"an older _HLS_msn": {first: 0, window: 3, lag: 1, blocking: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for step := range 16 {
				for _, first := range []int{c.first + step + c.lag, c.first + step} {
					names, path := numbered("%d.ts", first, c.window), "/live.m3u8"
					if c.blocking {
						path += fmt.Sprint("?_HLS_msn=", first+c.window-1)
					}
					r.origin.publish("", first, names)
					r.clock.advance(target / 2)
					r.want(path, playlist(first, names...), "Cache-Control", "no-cache")
					for _, name := range names {
						r.want("/"+name, video(name))
					}
				}
			}
			for i, name := range numbered("/%d.ts", c.first, 15+c.lag+c.window) {
				// Until the servers have taken turns, it may be an encoder that has gone back.
				if compared := !c.blocking && i >= c.lag && i <= c.window+1 && len(r.origin.asked(name)) > 1; compared {
					r.origin.wantFetches(t, name, 2)
				} else {
					r.origin.wantFetches(t, name, 1)
				}
			}
			r.wantPast("/live.m3u8?shift=20s", c.first+c.lag+c.window+5)
			r.wantRestarts(0)
		})
	}
}

func TestARestartIsNotTakenForAServerThatIsBehind(t *testing.T) {
	for name, c := range map[string]struct {
		start, ran    int // the old broadcast's first number, and how far its list of 3 slid
		first, listed int // the new one's list
		pause         time.Duration
	}{
		"from 0":                {0, 2, 0, 3, target},
		"from 1":                {1, 1, 1, 3, target},
		"from 100, a short one": {100, 1, 100, 2, target},
		"from 100, in its time": {100, 2, 100, 3, 3 * target},
		"it has slid too":       {0, 5, 3, 3, 6 * target},
		"far back":              {100, 20, 100, 3, target},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for first := c.start; first <= c.start+c.ran; first++ {
				r.clock.advance(target)
				r.origin.publish("old", first, numbered("%d.ts", first, 3), forADay...)
				r.watch("old", numbered("%d.ts", first, 3))
			}
			r.clock.advance(c.pause)
			r.origin.publish("new", c.first, numbered("%d.ts", c.first, c.listed), forADay...)
			r.watch("new", numbered("%d.ts", c.first, c.listed))
			r.wantRestarts(1)
		})
	}
}

func TestAnEncoderThatResumesEarlierIsNoServerThatIsBehind(t *testing.T) {
	for back := 1; back <= 3; back++ {
		for _, remade := range []int{0, 1, 6} { // of the segments that it lists at first
			t.Run(fmt.Sprint(back, " back, ", remade, " remade"), func(t *testing.T) {
				virtual(t, func(t *testing.T) {
					r, made := newRig(t), map[string]string{}
					air := func(broadcast string, first, news int) {
						names := numbered("%d.ts", first, 6)
						for _, name := range names[6-news:] {
							made[name] = broadcast
							r.origin.put("/"+name, video(broadcast+name), "Etag", `"`+broadcast+`"`)
						}
						r.origin.put("/live.m3u8", playlist(first, names...))
						synctest.Wait()
						r.clock.advance(target)
						r.load("/live.m3u8")
						for _, name := range numbered("%d.ts", first, 7) { // one viewer still has the old list
							if made[name] != "" {
								r.want("/"+name, video(made[name]+name))
							}
						}
					}
					for first := 100; first <= 110; first++ {
						air("old", first, 6)
					}
					air("new", 110-back, remade)
					for first := 111 - back; first < 114; first++ {
						air("new", first, 1)
					}
					r.wantRestarts(1)
				})
			})
		}
	}
}

func TestAServerThatIsFarBehindIsBelievedTheSecondTime(t *testing.T) {
	r := newRig(t)
	for step := range 8 {
		for _, first := range []int{105 + step, 100 + step} {
			r.clock.advance(target / 2)
			r.origin.publish("", first, numbered("%d.ts", first, 8))
			r.load("/live.m3u8", "Cache-Control", "no-cache")
		}
	}
	r.wantRestarts(1)
}

func TestTwoServersWithNumbersOfTheirOwn(t *testing.T) {
	r := newRig(t)
	for step := range 10 {
		for _, first := range []int{1256 + step, 1056 + step} {
			r.clock.advance(target / 2)
			r.origin.publish("", first, numbered("%d.ts", first, 3))
			r.watch("", numbered("%d.ts", first, 3))
		}
	}
	r.wantRestarts(2)
	r.origin.wantFetches(t, "/1062.ts", 1)
	r.origin.wantFetches(t, "/1262.ts", 1)
}

func TestStatusTellsOfAStreamThatKeepsRestarting(t *testing.T) {
	r := newRig(t)
	for first := range 6 {
		r.clock.advance(target)
		r.origin.publish("", 0, numbered("%d.ts", first, 3))
		r.load("/live.m3u8")
	}
	if got := r.warnings.Recent(); len(got) != 1 || !strings.Contains(got[0].Message, "keeps beginning again: segments 0 to 2") {
		t.Errorf("got %+v", got)
	}
}
