package redirect

import (
	"testing"
	"time"
)

func TestALaggingPeerCostsOnePiece(t *testing.T) {
	r := newRig(t, Config{})
	source := liveSource(t, libswift, 0, 1)
	r.join(source, 63).fetches(0, 40)
	b := r.join(source, 31)
	b.asks(0, 3).gets().upstream("REQUEST 0-0")
	b.peerDelivers(0, 0)
	b.gets(1, 2, 3).asks(4, 4).gets(4)
	r.counted(4, 0, 42)
}

func TestAnUnansweredProbeHoldsNothingBack(t *testing.T) {
	r := newRig(t, Config{})
	source := liveSource(t, libswift, 0, 1)
	r.join(source, 63).fetches(0, 40)
	b := r.join(source, 31).asks(0, 3).upstream("REQUEST 0-0")
	r.pass(waitLimit + timerStep)
	b.gets().upstream("REQUEST 1-3")
}

func TestARestartedSourceNeverPlaysOldPieces(t *testing.T) {
	t.Run("at once, over the same numbers", func(t *testing.T) {
		r := newRig(t, Config{})
		old := liveSource(t, libswift, 0, 1, 2)
		r.join(old, 95).fetches(0, 95)
		restarted := broadcast(t, old.Restart(32), "second", 0, 1)
		a, b := r.join(restarted, 31), r.join(restarted, 31)
		a.asks(0, 3).upstream("REQUEST 0-0").peerDelivers(0, 0)
		a.gets().upstream("REQUEST 1-3").peerDelivers(1, 3)
		b.fetches(0, 3).gets() // the contested group is never stored
		a.fetches(32, 35)
		b.asks(32, 35).upstream("REQUEST 32-32").peerDelivers(32, 32)
		b.gets(33, 34, 35)
		if s := r.stats(); s.Conflicts != 1 {
			t.Fatalf("%+v", s)
		}
	})
	t.Run("below all that we hold", func(t *testing.T) {
		r := newRig(t, Config{})
		old := liveSource(t, libswift, 2, 3)
		r.join(old, 127).fetches(64, 127)
		restarted := broadcast(t, old.Restart(32), "second", 0, 1, 2)
		a, b := r.join(restarted, 31), r.join(restarted, 31)
		a.fetches(0, 3)
		b.fetches(0, 3).gets() // agreeing with a proves nothing about the old pieces
		r.pass(stalledLimit + time.Second)
		a.fetches(32, 35)
		b.asks(32, 35).upstream("REQUEST 32-32").peerDelivers(32, 32)
		b.gets(33, 34, 35).asks(64, 67).gets().upstream("REQUEST 64-67")
	})
	t.Run("having overtaken the old one unwatched", func(t *testing.T) {
		r := newRig(t, Config{})
		old := liveSource(t, libswift, 0)
		r.join(old, 31).fetches(0, 31)
		r.pass(quietLimit + time.Second)
		r.join(broadcast(t, old.Restart(32), "second", 0, 1), 63).fetches(0, 3).gets()
	})
}
