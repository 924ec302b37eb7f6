package redirect

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/swarm"
)

// A gateway with no viewers adopts an old broadcast from one that a late viewer
// still plays. Its own first viewer must be probed as it would be over there.
func TestAnAdoptedBroadcastIsNotServedToTheNextOne(t *testing.T) {
	for name, c := range map[string]struct {
		since   time.Duration // the old broadcast's end
		reached uint64        // by the new one
	}{
		"just after the restart":            {0, 31},
		"once the new one has overtaken it": {swarm.MaxQuiet + time.Second, 127},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMesh(t, 2, Config{Memory: 4 << 20, Copies: 1})
			old := liveSource(t, libswift, 0, 1, 2)
			late := m.nodes[1].join(old, 95).fetches(95, 95)
			m.flight = nil
			m.pass(c.since)
			late.fetches(0, 0)
			m.settle()

			viewer := m.nodes[0].join(broadcast(t, old.Restart(32), "second", 0, 1, 2, 3), c.reached).asks(0, 0)
			m.settle()
			viewer.gets().upstream("REQUEST 0-0")
		})
	}
}

func TestALongDeadBroadcastIsNotMatchedByACommonOpening(t *testing.T) {
	m := newMesh(t, 2, Config{Memory: 4 << 20, Copies: 1})
	old := liveSource(t, libswift, 0, 1)
	m.nodes[1].join(old, 63).fetches(0, 63)
	m.flight = nil
	m.pass(swarm.MaxQuiet + time.Second)

	next := broadcast(t, broadcast(t, old.Restart(32), "first", 0), "second", 1)
	viewer := m.nodes[0].join(next, 63).fetches(0, 0)
	m.settle()
	viewer.asks(32, 32)
	m.settle()
	viewer.gets().upstream("REQUEST 32-32")
}

// Messages are lost, gateways freeze and tables disagree, all at random.
func TestNoRequestIsLostOrWaitsOverASecond(t *testing.T) {
	t.Parallel()
	source := liveSource(t, libswift, 0, 1, 2, 3)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		m := newMesh(t, 3, Config{Memory: 64 << 10, Copies: float64(seed%2) / 2})
		var viewers []*waiter
		for i := range 6 {
			viewers = append(viewers, &waiter{pair: m.nodes[i%3].join(source, 127), since: map[uint64]time.Duration{}})
		}
		for step := range uint64(600) {
			n, v := m.nodes[random.IntN(3)], viewers[random.IntN(6)]
			switch random.IntN(30) {
			case 0:
				n.frozen = random.IntN(4) == 0
			case 1:
				shift := uint64(random.IntN(4) / 3)
				n.owner = func(group uint64) int { return int((group + shift) % 3) }
			case 2:
				if n.frozen {
					m.fail(n.index)
				}
			case 3, 4:
				clear(n.avoided)
			}
			v.want((step/4 + random.Uint64N(6)) % 128)
			if random.IntN(10) == 0 {
				m.flight = nil
			}
			m.pass(10 * time.Millisecond)
			for _, v := range viewers {
				v.collect(seed, random.IntN(8) == 0)
			}
		}
	}
}

// waiter is a viewer that knows since when the cache has held each request.
type waiter struct {
	*pair
	since map[uint64]time.Duration
	owed  []uint64 // by its peer
}

func (w *waiter) want(n uint64) {
	if _, open := w.since[n]; !open && !slices.Contains(w.owed, n) {
		w.since[n] = w.now
		w.asks(n, n)
	}
}

func (w *waiter) collect(seed uint64, peerAnswers bool) {
	for _, m := range verified(w.TB, w.source.Params(), w.take(&w.toViewer), func(b []byte) []ppspp.Message { return w.parse(b, w.viewerID) }) {
		delete(w.since, m.Range.First)
		w.sends(w.msg(ppspp.Ack, m.Range.First, m.Range.Last))
	}
	for _, payload := range w.take(&w.toPeer) {
		for _, m := range w.parse(payload, w.peerID) {
			for n := m.Range.First; m.Type == ppspp.Request && n <= m.Range.Last; n++ {
				delete(w.since, n)
				w.owed = append(w.owed, n)
			}
		}
	}
	for n, since := range w.since {
		if w.now-since > fetch.MaxWait {
			w.Fatalf("seed %d: the request for piece %d has waited %v", seed, n, w.now-since)
		}
	}
	if peerAnswers {
		for _, n := range w.owed {
			w.peerDelivers(n, n)
		}
		w.owed = nil
	}
}
