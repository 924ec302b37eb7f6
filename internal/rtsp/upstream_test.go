package rtsp_test

import (
	"net"
	"net/url"
	"testing"
	"time"

	"slwcache/internal/rtsp"
)

func TestPositionThatNobodyHoldsGets457(t *testing.T) {
	bothTransports(t, func(t *testing.T, udp bool) {
		r := newRig(t, udp, &origin{}, rtsp.Config{})
		v := r.open("")
		live := v.play()
		live.frames(10)
		r.open("?shift=30s").expect(457, "PLAY")
		v.expect(457, "PLAY", r.clock(-1000))
		v.expect(457, "PLAY", r.clock(100000))
		// A refused seek leaves playback as it was.
		r.playsOn(live, r.origin.now()-live.first().frame+10)
		waitFor(t, "one upstream session", func() bool { return r.Stats().Upstream == 1 })
	})
}

func TestChainServesWhatOnlyTheParentHolds(t *testing.T) {
	bothTransports(t, func(t *testing.T, udp bool) {
		parent := newRig(t, udp, &origin{}, rtsp.Config{})
		first := parent.record(100)
		child := newRig(t, udp, parent.origin, rtsp.Config{Origin: &url.URL{Scheme: "rtsp", Host: parent.Addr().String()}})
		child.playsOn(child.open("").play(), 5)
		past := child.open("").play(child.clock(first + 37))
		child.startsAt(past, first+37, first+37)
		child.playsOn(past, 40)
		asked := parent.Stats().Hits
		again := child.open("").play(child.clock(first + 52))
		child.startsAt(again, first+52, first+52)
		child.playsOn(past, 120) // on into what the child recorded live
		past.continuous()
		if parent.Stats().Hits != asked && slack() < 2*margin || parent.origin.plays.Load() != 1 {
			t.Errorf("the parent had %d PLAYs, then %d; the origin %d", asked, parent.Stats().Hits, parent.origin.plays.Load())
		}
		child.open("?shift=40s").expect(457, "PLAY")
	})
}

func TestChainKeepsTheParentsTimes(t *testing.T) {
	t.Parallel()
	const long = 75
	parent := newRig(t, false, &origin{codec: longGroups(long)}, rtsp.Config{})
	key := parent.record(50)
	child := newRig(t, false, parent.origin, rtsp.Config{Origin: &url.URL{Scheme: "rtsp", Host: parent.Addr().String()}})
	child.open("").play().reach(key + long + 2*margin) // two seconds late
	if got := child.open("").play(child.clock(key + long + margin)).first().frame; got != key+long && slack() < 2*margin {
		t.Errorf("starts at frame %d, want %d", got, key+long)
	}
}

func TestOriginThatOnlySendsUDP(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{udpOnly: true}, rtsp.Config{})
	r.playsOn(r.open("").play(), 20)
}

// Or else what the origin sends would be stored, for all viewers, under the wrong time.
func TestOriginIsAskedByPlayseekForThePositionSought(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{archive: true}, rtsp.Config{Zone: time.FixedZone("", 8*3600)})
	r.open("?playseek=20250620080000-20250620083000").play("range: npt=600-").frames(5)
	if _, asked := r.origin.playseeks.Load("playseek=20250620081000-20250620083000"); !asked {
		t.Error("the origin was not asked for ten minutes in")
	}
}

func TestRewindCrossesAnOutage(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	live := r.open("").play()
	gone := live.frames(60)[59].frame
	r.origin.drop()
	r.origin.waitFor(r.origin.now() + 20)
	r.origin.down.Store(false)
	live.reach(r.origin.now() + 15)
	back := r.open("").play("scale: -2")
	waitFor(t, "a frame from before the outage", func() bool { return back.last().frame < gone })
}

func TestOriginDropsAndReturns(t *testing.T) {
	bothTransports(t, func(t *testing.T, udp bool) {
		r := newRig(t, udp, &origin{}, rtsp.Config{})
		live := r.open("").play()
		live.frames(90)
		shifted := r.open("?shift=3s").play()
		r.origin.drop()
		r.playsOn(shifted, 40)
		r.origin.down.Store(false)
		back := r.origin.now()
		for _, got := range []run{live, shifted} {
			got.reach(back + 2*group)
			got.continuous()
			for p := got.packets(); len(p) > 1; p = p[1:] {
				if p[1].frame > p[0].frame+1 && (p[1].frame%group != 0 || p[1].part != 0) {
					t.Errorf("after the gap comes frame %d part %d", p[1].frame, p[1].part)
				}
			}
		}
	})
}

func TestStalledViewerDelaysNobodyAndIsDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{fill: 1300, repeat: 40}, rtsp.Config{})
	a, stalled, b := r.open("").play(), r.open("").play(), r.open("").play()
	must(t, stalled.conn.(*net.TCPConn).SetReadBuffer(4096))
	stalled.reading.Lock()
	defer stalled.reading.Unlock()
	waitFor(t, "the stalled viewer to go", func() bool { return r.Stats().Sessions == 2 })
	now := r.origin.now()
	for _, got := range []run{a, b} {
		if behind := now - got.last().frame; behind > 50+slack() {
			t.Errorf("a viewer is %d frames behind", behind)
		}
		r.playsOn(got, now-got.first().frame)
	}
}

func TestViewerWhoseWindowGoesPlaysOn(t *testing.T) {
	bothTransports(t, func(t *testing.T, udp bool) {
		const memory = 100_000 // under two seconds
		r := newRig(t, udp, &origin{fill: 1000}, rtsp.Config{Memory: memory})
		live, v := r.open("").play(), r.open("")
		slow := r.open("").play("scale: 0.25")
		v.play().frames(5)
		v.expect(200, "PAUSE")
		paused := r.origin.now()
		waitFor(t, "the window to move on", func() bool {
			if used := r.Stats().MemoryUsed; used > memory {
				t.Fatalf("%d bytes in use", used)
			}
			return live.last().frame > paused+125
		})
		resumed := v.play()
		r.startsAt(resumed, paused+50, r.origin.now())
		resumed.frames(20)
		slow.reach(paused + 100)
		if slack() < 2*margin { // a hold-up as long as the window moves any viewer ahead
			r.playsOn(live, 125)
		}
		v.continuous()
		slow.continuous()
		if s := r.Stats(); s.Jumps == 0 || s.MemoryUsed == 0 {
			t.Errorf("%+v", s)
		}
	})
}
