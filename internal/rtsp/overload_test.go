package rtsp_test

import (
	"fmt"
	"testing"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/testenv"
)

func TestStalledViewerDelaysNobodyAndIsDropped(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{BitRate: 2_000_000}, options{})
		a, stalled, b := r.open("").play(), r.open("").play(), r.open("").play()
		stalled.conn.stalled.Store(true)
		time.Sleep(12 * time.Second)
		if s := r.Stats(); s.Sessions != 2 {
			w.Errorf("%d sessions", s.Sessions)
		}
		for _, got := range []run{a, b} {
			if behind := r.origin.now() - got.last().frame; behind > group {
				w.Errorf("a viewer is %d frames behind", behind)
			}
			got.loses(0)
		}
	})
}

func TestViewerWhoseWindowGoesPlaysOn(t *testing.T) {
	bothTransports(t, func(w *world) {
		const memory = 100_000 // under two seconds
		r := w.rig(tv{BitRate: 400_000}, options{memory: memory})
		live, v := r.open("").play(), r.open("")
		slow := r.open("").play("scale: 0.25")
		v.play().frames(5)
		v.expect(200, "PAUSE")
		paused := r.origin.now()
		testenv.Eventually(w, "the window has moved on", func() bool {
			if used := r.Stats().MemoryUsed; used > memory {
				w.Fatalf("%d bytes in use", used)
			}
			return live.last().frame > paused+125
		})
		resumed := v.play()
		resumed.startsAt(paused+50, r.origin.now())
		resumed.playsOn(20)
		slow.reach(paused + 100)
		live.loses(0)
		v.continuous()
		slow.continuous()
		if s := r.Stats(); s.Jumps == 0 || s.MemoryUsed == 0 {
			w.Errorf("%+v", s)
		}
		r.warns("evicted")
	})
}

func TestAnotherFrontTakesThePastButNotLivePlay(t *testing.T) {
	virtual(t, func(w *world) {
		const memory = 1_000_000
		r := w.rig(tv{BitRate: 200_000}, options{memory: memory})
		live := r.open("").play()
		first := live.frames(20 * second)[0].frame
		other, taken := r.cache.Account(), int64(0)
		take := func(bytes int64) {
			other.Charge(cache.Live, bytes-taken)
			taken = bytes
			other.Trim()
		}
		defer take(0)

		take(memory / 2)
		r.open("").expect(457, "PLAY", r.clock(first))
		r.open("?shift=8s").play().playsOn(second)
		take(2 * memory)
		time.Sleep(3 * time.Second)
		r.open("").play().playsOn(second)
		live.loses(0)
		if n := r.Stats().Upstream; n != 1 {
			w.Errorf("%d sessions with the origin", n)
		}
	})
}

func TestLivePlayGoesOnWhenNothingCanBeStored(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{memory: 1 << 20})
		r.cache.Account().Charge(cache.Tables, cache.Peak(1<<20))
		defer r.cache.Account().Charge(cache.Tables, -cache.Peak(1<<20))
		a := r.open("").play()
		a.playsOn(second)
		r.open("").play().playsOn(second)
		a.loses(0)
		r.warns("memory")
	})
}

func TestViewersOfOneSegmentShareOneCopyOfIt(t *testing.T) {
	virtual(t, func(w *world) {
		const segment = 125_000
		r := w.rig(tv{BitRate: 8 * segment, KeyInterval: time.Second}, options{})
		first := r.record(4 * second)
		for range 20 {
			r.open("").play(r.clock(first))
		}
		if moving := r.cache.InTransit(); moving < 2*segment || moving > 4*segment {
			w.Errorf("%d bytes are on the heap, want one old segment and the live end", moving)
		}
	})
}

func TestIdleChannelsMakeWayAndWatchedOnesStay(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		watched, left, described := r.open("").play(), r.open("?left").play(), r.dial("?described")
		w.must(described.Describe())
		left.expect(200, "TEARDOWN")
		for i := range 300 {
			time.Sleep(time.Millisecond)
			v := r.dial(fmt.Sprint("?token=", i))
			v.expect(200, "DESCRIBE")
			v.conn.Close()
		}
		if n := len(r.Stats().Channels); n != 1+256 {
			w.Errorf("%d channels", n)
		}
		r.warns("channels")
		_, err := described.SetUp(0, described.transport(0))
		w.must(err)
		watched.playsOn(2 * second)
	})
}

func TestUnwatchedFeedMakesWayAndWatchedOnesStay(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{Archive: true, KeyInterval: frameTime}, options{})
		at := func(minute int) *viewer {
			return r.open(fmt.Sprintf("?playseek=19990620%02d%02d00-", minute/60, minute%60))
		}
		var last run
		for minute := range 64 {
			last = at(minute).play()
		}
		at(64).expect(457, "PLAY")
		r.warns("feeds")
		last.expect(200, "TEARDOWN")
		time.Sleep(frames(slack))
		at(64).play().playsOn(5)
	})
}
