package redirect

import (
	"slices"
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

// steady returns a rig that sends nothing, and the datagram in which each of
// its viewers acknowledges pieces 0 to 3 and asks for them again.
func steady(t testing.TB, cfg Config, viewers int) (r *rig, first *pair, requests []capture.Datagram) {
	r = newRig(t, cfg)
	source := liveSource(t, libswift, 0)
	for i := range viewers {
		p := r.join(source, 31)
		if i == 0 {
			first = p
		}
		payload := datagram(p.peerID, p.msg(ppspp.Ack, 0, 3), p.msg(ppspp.Request, 0, 3))
		requests = append(requests, capture.Datagram{Src: p.viewer, Dst: p.peer, Payload: payload})
	}
	r.mute = true
	return r, first, requests
}

func TestAHitAllocatesNothing(t *testing.T) {
	r, first, requests := steady(t, Config{}, 1)
	first.asks(0, 3).peerDelivers(0, 3)
	if n := testing.AllocsPerRun(100, func() { r.engine.FromViewer(0, &requests[0]) }); n != 0 {
		t.Fatalf("%v allocations", n)
	}
	r.counted(404, 0, 4)
}

// BenchmarkHit times a datagram that asks for four stored pieces.
func BenchmarkHit(b *testing.B) {
	r, first, requests := steady(b, Config{}, 64)
	first.asks(0, 3).peerDelivers(0, 3)
	for i := 0; b.Loop(); i++ {
		r.engine.FromViewer(time.Duration(i), &requests[i%len(requests)])
	}
	r.counted(4*uint64(b.N), 0, 4)
}

// BenchmarkSharedFetch times four pieces that eight viewers ask for before they arrive.
func BenchmarkSharedFetch(b *testing.B) {
	r, first, requests := steady(b, Config{Memory: 1 << 16}, 8)
	var replies []capture.Datagram
	for n := range uint64(4) {
		replies = append(replies, capture.Datagram{Src: first.peer, Dst: first.viewer, Payload: datagram(first.viewerID, slices.Concat(first.reply(n)...))})
	}
	for b.Loop() {
		for i := range requests {
			r.engine.FromViewer(0, &requests[i])
		}
		for i := range replies {
			r.engine.FromPeer(0, &replies[i])
		}
		r.engine.store.Policy.Drop(1)
	}
	r.counted(0, 28*uint64(b.N), 4*uint64(b.N))
}
