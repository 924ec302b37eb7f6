package redirect

import (
	"net/netip"
	"testing"
	"time"

	"slwcache/internal/ppspp"
)

type noTally struct{}

func (noTally) Requested(uint64)              {}
func (noTally) Delivered(uint64, int, []byte) {}
func (noTally) Saved(int)                     {}

// A replay checks a held request's piece later, outside any datagram.
func TestAReplayGivesUpOnAPeerWhoseEarlyPiecesAreForged(t *testing.T) {
	const pieces = 320
	replay, err := NewReplay(Config{Memory: 4 << 20}, func(Swarm, netip.AddrPort) Tally { return noTally{} })
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{TB: t, engine: replay.engine}
	r.engine.lan.Wire = r
	source := liveSource(t, libswift, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	honest, forger := r.join(source, pieces-1), r.join(source, pieces-1)
	for n := uint64(0); n < pieces; n += 2 {
		honest.asks(n, n+1).peerDelivers(n, n) // which proves the hash of the other
		forger.asks(n+1, n+1)
		forged := ppspp.Message{Type: ppspp.Data, Range: ppspp.Range{First: n + 1, Last: n + 1}, Body: source.Chunk(n)}
		forger.peerSends(forger.format.Append(nil, forged))
	}
	replay.Advance(2 * time.Second)
	if s := replay.Stats(); s.Flows != 1 || s.Passed["forging_peer"].Flows != 1 {
		t.Fatalf("%+v", s)
	}
}
