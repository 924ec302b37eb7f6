package rtsp_test

import (
	"slices"
	"testing"
	"time"

	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/rtsp"
	"slwcache/internal/testenv"
)

func TestPositionThatNobodyHoldsGets457(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		v := r.open("")
		live := v.play()
		live.frames(10)
		r.open("?shift=30s").expect(457, "PLAY")
		v.expect(457, "PLAY", r.clock(-1000))
		v.expect(457, "PLAY", r.clock(100000))
		// A refused seek leaves playback as it was.
		live.playsOn(r.origin.now() - live.first().frame + 10)
		testenv.Eventually(w, "one upstream session is left", func() bool { return r.Stats().Upstream == 1 })
	})
}

func TestChainServesWhatOnlyTheParentHolds(t *testing.T) {
	bothTransports(t, func(w *world) {
		parent := w.rig(tv{}, options{})
		first := parent.record(100)
		child := w.proxy(parent.origin, options{parent: parent})
		child.open("").play().playsOn(5)
		past := child.open("").play(child.clock(first + 37))
		past.startsAt(first+37, first+37)
		past.playsOn(40)
		asked := parent.Stats().Hits
		again := child.open("").play(child.clock(first + 52))
		again.startsAt(first+52, first+52)
		past.playsOn(120) // on into what the child recorded live
		past.continuous()
		if parent.Stats().Hits != asked || parent.origin.Sessions() != 1 {
			w.Errorf("the parent had %d PLAYs, then %d; the origin %d", asked, parent.Stats().Hits, parent.origin.Sessions())
		}
		child.open("?shift=40s").expect(457, "PLAY")
	})
}

func TestChainKeepsTheParentsTimes(t *testing.T) {
	virtual(t, func(w *world) {
		const long = 75
		parent := w.rig(tv{KeyInterval: frames(long)}, options{})
		key := parent.record(50)
		child := w.proxy(parent.origin, options{parent: parent})
		child.open("").play().reach(key + long + 20) // two seconds late
		if got := child.open("").play(child.clock(key + long + 10)).first().frame; got != key+long {
			w.Errorf("starts at frame %d, want %d", got, key+long)
		}
	})
}

func TestOriginThatOnlySendsUDP(t *testing.T) {
	virtual(t, func(w *world) {
		host := w.host()
		r := w.proxy(w.originOn(host, tv{UDP: host.ListenPacket}), options{})
		r.open("").play().playsOn(20)
	})
}

func TestEveryNotationOfThePastIsRefusedByALiveOrigin(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		for _, query := range []string{"PlaySeek=19990620080000-", "playseek=929865600-929867400", "utc=929865600&lutc=946684800"} {
			r.open("?"+query).expect(457, "PLAY")
			if !slices.Contains(r.origin.Plays(), rtsplab.Play{Query: query}) {
				w.Error("the origin was not asked for ", query)
			}
		}
	})
}

// Or else what the origin sends would be stored, for all viewers, under the wrong time.
func TestOriginIsAskedByPlayseekForThePositionSought(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{Archive: true}, options{Config: rtsp.Config{Zone: time.FixedZone("", 8*3600)}})
		r.open("?playseek=19990620080000-19990620083000").play("range: npt=600-").frames(5)
		if !slices.Contains(r.origin.Plays(), rtsplab.Play{Query: "playseek=19990620081000-19990620083000"}) {
			w.Error("the origin was not asked for ten minutes in")
		}
	})
}

func TestRewindCrossesAnOutage(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		live := r.open("").play()
		gone := live.frames(60)[59].frame
		r.origin.SetDown(true)
		time.Sleep(frames(20))
		r.origin.SetDown(false)
		live.reach(r.origin.now() + 15)
		back := r.open("").play("scale: -2")
		testenv.Eventually(w, "a frame from before the outage comes", func() bool { return back.last().frame < gone })
	})
}

func TestOriginDropsAndReturns(t *testing.T) {
	bothTransports(t, func(w *world) {
		r := w.rig(tv{}, options{})
		live := r.open("").play()
		live.frames(90)
		shifted := r.open("?shift=3s").play()
		r.origin.SetDown(true)
		shifted.playsOn(40)
		r.origin.SetDown(false)
		back := r.origin.now()
		for _, got := range []run{live, shifted} {
			got.reach(back + 2*group)
			got.continuous()
			for p := got.packets(); len(p) > 1; p = p[1:] {
				if p[1].frame > p[0].frame+1 && (p[1].frame%group != 0 || p[1].part != 0) {
					w.Errorf("after the gap comes frame %d part %d", p[1].frame, p[1].part)
				}
			}
		}
	})
}
