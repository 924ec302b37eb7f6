package redirect

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/fetch"
)

func TestFloodsLeaveEveryTableWithinItsLimit(t *testing.T) {
	r := newRig(t, Config{MaxFlows: 500, Memory: 1 << 16})
	source := liveSource(t, libswift, 0)
	random := rand.New(rand.NewPCG(1, 2))
	heapAfterFlood := func() int64 {
		for range 1 << 14 { // fills the tables of handshakes and of uncached flows
			first := random.Uint64N(1 << 31)
			r.join(source, 31).asks(first, first+99)
			r.toPeer = nil
		}
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	full := heapAfterFlood()
	if grown, s := heapAfterFlood()-full, r.stats(); grown > 512<<10 || s.Flows != 500 || s.FetchesFull != 500*100-fetch.MaxFetches {
		t.Fatalf("a second flood took %d bytes; %+v", grown, s)
	}
}

func TestTheFlowSilentLongestGivesWay(t *testing.T) {
	r := newRig(t, Config{MaxFlows: 3})
	source := liveSource(t, libswift, 0)
	busy, coldest, cold := r.join(source, 31).fetches(0, 3), r.join(source, 31), r.join(source, 31)
	r.pass(time.Second)
	cold.peerSends()
	r.pass(10 * time.Second)
	busy.peerSends()

	r.join(source, 31).asks(0, 0).gets(0)
	cold.asks(0, 0).gets(0)
	if passed := r.stats().Passed; len(passed) != 0 {
		t.Fatalf("nothing has passed yet, but counted %+v", passed)
	}
	coldest.asks(0, 0).gets().upstream("REQUEST 0-0")
	r.join(source, 31).asks(0, 0).gets() // none is cold now
	if got := r.stats().Passed["flow_limit"]; got != (Passed{2, 2}) {
		t.Fatalf("%+v", got)
	}
}

func TestASwarmOfSilentFlowsGivesWay(t *testing.T) {
	r := newRig(t, Config{MaxSwarms: 2})
	busy, cold := r.join(liveSource(t, libswift, 0), 31).fetches(0, 0), r.join(liveSource(t, libswift, 0), 31).fetches(0, 0)
	r.join(busy.source, 31)
	r.pass(10 * time.Second)
	busy.peerSends()

	r.join(liveSource(t, libswift, 0), 31).fetches(0, 0).asks(0, 0).gets(0)
	busy.asks(0, 0).gets(0)
	cold.asks(0, 0).gets().upstream("REQUEST 0-0")
	if got := r.stats().Passed["swarm_limit"]; got != (Passed{1, 1}) {
		t.Fatalf("%+v", got)
	}
}

func TestThePoolHoldsAsManySwarmsAsTheTable(t *testing.T) {
	const swarms = 400
	r := newRig(t, Config{MaxSwarms: swarms})
	for i := range swarms + 1 {
		file, err := ppspp.NewStatic(make([]byte, 100+i), ppspp.StaticConfig{Addressing: ppspp.Chunks32})
		if err != nil {
			t.Fatal(err)
		}
		r.join(file, 0)
	}
	if s := r.stats(); s.Flows != swarms || s.Passed["swarm_limit"].Flows != 1 {
		t.Fatalf("%d flows; %+v", s.Flows, s.Passed)
	}
}

func TestAFetchThatNobodyWaitsForGivesWay(t *testing.T) {
	r, a, b := warm(t)
	a.asks(8, 8).upstream("REQUEST 8-8")
	b.asks(8, 8).upstream("CANCEL 8-8")
	for n := uint64(1000); n < 1000+fetch.MaxFetches; n += maxAsked {
		r.join(a.source, 63).asks(n, n+maxAsked-1)
		r.toPeer = nil
	}
	a.asks(9, 9).upstream("REQUEST 9-9")
	b.asks(9, 9).upstream("CANCEL 9-9")
	a.peerDelivers(8, 9)
	b.gets(8, 9)
	if s := r.stats(); s.FetchesFull != 2 {
		t.Fatalf("%+v", s)
	}
}
