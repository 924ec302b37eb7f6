package hls

import (
	"testing"
	"time"
)

func TestAPlayerWithOneSegmentGetsTheNextBeforeItRunsDry(t *testing.T) {
	run(t, video(every(250), steady), func(r *rig) {
		first := r.list(Playlist)
		began := time.Now()
		if next := r.list(Playlist); len(first.entries) != 1 || len(next.entries) != 2 || time.Since(began) > 9*time.Second {
			r.Errorf("%+v follows %+v after %v", next, first, time.Since(began))
		}
		time.Sleep(first.target - 200*time.Millisecond)
		if l := r.list(Playlist); len(l.entries) != 3 {
			r.Errorf("a reload that is a moment early has %+v", l)
		}
	})
}

func TestAPausedPlayerKeepsItsSegmentsButNoUpstream(t *testing.T) {
	run(t, video(every(25), steady), func(r *rig) {
		r.record(25 * time.Second)
		p := r.play(Playlist+"?shift=20s", 0)
		time.Sleep(2 * time.Minute)
		if r.open.Load() != 0 || r.tuner.Stats()[0].Viewers != 0 {
			r.Errorf("it still counts: %+v", r.tuner.Stats())
		}
		r.body(p.entries[2].name)
	})
}
