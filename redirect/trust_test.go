package redirect

import (
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/swarm"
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
	r.pass(fetch.MaxWait + flow.TimerInterval)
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
		r.pass(swarm.MaxStall + time.Second)
		a.fetches(32, 35)
		b.asks(32, 35).upstream("REQUEST 32-32").peerDelivers(32, 32)
		b.gets(33, 34, 35).asks(64, 67).gets().upstream("REQUEST 64-67")
	})
	t.Run("having overtaken the old one unwatched", func(t *testing.T) {
		r := newRig(t, Config{})
		old := liveSource(t, libswift, 0)
		r.join(old, 31).fetches(0, 31)
		r.pass(swarm.MaxQuiet + time.Second)
		r.join(broadcast(t, old.Restart(32), "second", 0, 1), 63).fetches(0, 3).gets()
	})
}

func TestAnOpeningPeerIsTrustedByItsAnnouncement(t *testing.T) {
	r := newRig(t, Config{})
	old := liveSource(t, libswift, 0, 1, 2)
	r.join(old, 95).fetches(0, 95)
	p := r.strangers(broadcast(t, old.Restart(32), "second", 0))
	opening := datagram(0, p.source.Hello(p.peerID, true).Append(nil), p.msg(ppspp.Have, 0, 31))
	r.engine.FromPeer(0, &capture.Datagram{Src: p.peer, Dst: p.viewer, Payload: opening})
	p.sends(p.source.Hello(p.viewerID, false).Append(nil))
	p.asks(0, 3).gets()
}

func TestAPeerLeftOverFromTheOldBroadcastIsNotBelieved(t *testing.T) {
	r := newRig(t, Config{})
	old := liveSource(t, libswift, 0, 1, 2)
	a := r.join(old, 95).fetches(0, 63)
	b := r.join(broadcast(t, old.Restart(32), "second", 0, 1, 2), 31).fetches(0, 0).fetches(32, 35)
	a.fetches(64, 70)
	b.asks(64, 67).gets()
}

func TestAProbeIsComparedWhenTheOldRootIsForgotten(t *testing.T) {
	r := newRig(t, Config{Memory: 32 << 20, Policy: "lru"})
	r.engine.swarms.Pool = ppspp.NewPool(0)
	old := liveSource(t, libswift)
	a := r.join(old, 400*32-1)
	for g := range uint64(400) {
		broadcast(t, old, "first", g)
		a.fetches(g*32, g*32+1)
	}
	r.join(broadcast(t, old.Restart(32), "second", 0), 31).asks(0, 1).upstream("REQUEST 0-0").peerDelivers(0, 0)
	if s := r.stats(); len(r.toViewer) > 0 || s.Conflicts != 1 || s.MemoryUsed != 0 {
		t.Fatalf("%d replies; %+v", len(r.toViewer), s)
	}
}

func TestGoodPiecesDoNotExcuseForgeries(t *testing.T) {
	r := newRig(t, Config{})
	a := r.join(liveSource(t, libswift, 0), 31)
	group := ppspp.Range{First: 32, Last: 63}
	for range 200 {
		a.peerSends(
			a.format.Append(nil, ppspp.Message{Type: ppspp.Integrity, Range: group, Body: make([]byte, 20)}),
			a.format.Append(nil, ppspp.Message{Type: ppspp.SignedIntegrity, Range: group, Body: make([]byte, 64)}))
		a.peerDelivers(0, 0)
	}
	if s := r.stats(); s.Rejected != 129 || s.Passed["forging_peer"].Flows != 1 {
		t.Fatalf("%+v", s)
	}
}

func TestASwarmGetsOnlyItsShareOfSignatureChecks(t *testing.T) {
	r := newRig(t, Config{})
	a := r.join(liveSource(t, libswift, 0), 31)
	for s := range r.engine.swarms.All() {
		s.Signing.Add(0, (8000+2500)*time.Second/2500) // the burst, and a second's worth
	}
	a.peerDelivers(0, 0)
	r.pass(time.Second)
	a.peerDelivers(1, 1)
	a.asks(0, 1).gets(1)
}
