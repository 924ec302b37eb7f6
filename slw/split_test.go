package slw

import (
	"fmt"
	"testing"
	"time"

	"slwcache/pieces"
)

// label owns one run of numbers in every k.
func label(own, k, run uint64) func(pieces.ID) bool {
	return func(id pieces.ID) bool { return id.Number/run%k == own }
}

// outcome is what some nodes did after the warm-up, in percent of the requests.
type outcome struct {
	local, peers float64
	distinct     float64 // the mean size of the distinct pieces held
	sliding      float64 // the part of the looks at L1 that found a window
}

// cooperate spreads requests over the first few of k nodes. A miss asks the
// owner, and both are offered the piece.
func cooperate(t *testing.T, name string, cfg Config, k, watched, run uint64, trace []request, from time.Duration) (o outcome) {
	t.Helper()
	held, nodes := make([]map[pieces.ID]int64, k), make([]Policy, k)
	for i := range k {
		held[i] = map[pieces.ID]int64{}
		cfg.Own, cfg.Evict = label(i, k, run), func(id pieces.ID) { delete(held[i], id) }
		nodes[i] = mustNew(t, name, cfg)
	}
	var counted, looks, windows float64
	for n, q := range trace {
		at, owner := uint64(n)*0x9e3779b97f4a7c15>>32%watched, q.id.Number/run%k
		local := nodes[at].Request(q.at, q.id)
		kept := !local && owner != at && nodes[owner].Request(q.at, q.id)
		for _, i := range []uint64{at, owner} {
			if !local && nodes[i].Admit(q.at, q.id, q.size) {
				held[i][q.id] = q.size
			}
		}
		if q.at < from {
			continue
		}
		counted++
		if local {
			o.local++
		} else if kept {
			o.peers++
		}
		if n%(len(trace)/100) == 0 {
			looks++
			o.distinct += distinctSize(held)
			if s, ok := nodes[k-1].(*split); ok {
				for _, w := range s.l1.Windows(q.at) {
					windows++
					if w.Sliding {
						o.sliding++
					}
				}
			}
		}
	}
	return outcome{100 * o.local / counted, 100 * o.peers / counted, o.distinct / looks, o.sliding / max(windows, 1)}
}

func distinctSize(held []map[pieces.ID]int64) (sum float64) {
	seen := map[pieces.ID]bool{}
	for _, node := range held {
		for id, size := range node {
			if !seen[id] {
				seen[id], sum = true, sum+float64(size)
			}
		}
	}
	return sum
}

func TestThreeNodesHoldNearlyThreeTimesAsMuch(t *testing.T) {
	for _, c := range []struct {
		name     string
		trace    []request
		capacity int64
		run      uint64
		from     time.Duration
	}{
		{"groups", small.trace(), 400, 32, warmUp},
		{"segments", segments([]int{60, 30, 20, 10}, []float64{1000, 1000, 1000, 1000}, 900), 10_000, 1, 300 * time.Second},
	} {
		for _, name := range Names() {
			t.Run(c.name+"/"+name, func(t *testing.T) {
				cfg := Config{Capacity: c.capacity, Copies: DefaultCopies}
				one := cooperate(t, name, cfg, 1, 1, c.run, c.trace, c.from)
				three := cooperate(t, name, cfg, 3, 3, c.run, c.trace, c.from)
				cfg.Copies = 0
				strict := cooperate(t, name, cfg, 3, 3, c.run, c.trace, c.from)
				t.Logf("%.2f times; one %.1f, three %.1f, without copies %.1f", three.distinct/one.distinct, one, three, strict)
				if three.distinct < 2.65*one.distinct || three.local+three.peers < one.local+10 || three.local <= strict.local {
					t.Error("too little gain")
				}
			})
		}
	}
}

// The last node has no viewers, so it hears of nothing but its own runs.
func TestWindowsFormOnOwnRunsAlone(t *testing.T) {
	uneven := lineup{channels: 4, seconds: 150, audience: 0.005, shuffle: 1, stay: 30}
	traces := map[uint64][]request{32: uneven.trace(), 1: segments([]int{40, 20}, []float64{100, 100}, 1500)}
	for run, trace := range traces {
		for _, k := range []uint64{2, 3, 6} {
			t.Run(fmt.Sprintf("run=%d/k=%d", run, k), func(t *testing.T) {
				from := trace[len(trace)-1].at / 2
				cfg := Config{Capacity: int64(600 / k)}
				got := cooperate(t, "slw", cfg, k, k-1, run, trace, from)
				lru := cooperate(t, "lru", cfg, k, k-1, run, trace, from)
				t.Logf("slw %.2f, lru %.2f", got, lru)
				if got.sliding < 0.95 || got.local+got.peers < lru.local+lru.peers {
					t.Error("the windows do not work")
				}
			})
		}
	}
}

// fill offers 200 pieces.
func fill(p Policy, first, step uint64) {
	for i := range uint64(200) {
		p.Admit(0, pieces.ID{Number: first + i*step}, 1)
	}
}

func countHeld(p Policy, first, step, count uint64) (held int) {
	for i := range count {
		if p.Request(0, pieces.ID{Number: first + i*step}) {
			held++
		}
	}
	return held
}

func TestMemoryIsSharedBetweenOwnPiecesAndCopies(t *testing.T) {
	for _, name := range Names() {
		for copies, want := range map[float64][3]int{0: {0, 0, 0}, DefaultCopies: {100, 10, 10}, 1: {100, 0, 100}} {
			alone := false
			p := mustNew(t, name, Config{Capacity: 100, Copies: copies, Own: func(id pieces.ID) bool { return alone || id.Number%2 == 0 }})
			var got [3]int
			fill(p, 1, 2)
			got[0] = countHeld(p, 1, 2, 200)
			fill(p, 0, 2)
			got[1] = countHeld(p, 1, 2, 200)
			fill(p, 1001, 2)
			got[2] = countHeld(p, 1, 2, 1000)
			if got != want || p.Used() != 100 {
				t.Errorf("%s, %v: copies with room, after own pieces, after more copies: %v, want %v", name, copies, got, want)
			}
			alone = true
			if fill(p, 5000, 1); countHeld(p, 5000, 1, 200) != 100 {
				t.Errorf("%s, %v: old copies keep memory from a node that is alone", name, copies)
			}
		}
	}
}

func TestCopiesTakeTheMemoryOfDeadPieces(t *testing.T) {
	trace := lineup{channels: 1, seconds: 400, audience: 0.005}.trace()
	local := func(capacity int64) float64 {
		return cooperate(t, "slw", Config{Capacity: capacity, Copies: DefaultCopies}, 3, 3, 32, trace, 300*time.Second).local
	}
	// A tenth of 2000 pieces would hold 7 s of the others' runs.
	if got, best := local(2000), local(100_000); got < best-1 {
		t.Errorf("%.1f%% local hits, and %.1f%% with endless memory", got, best)
	}
}

func TestWindowsLastWhenPiecesAreHandedOver(t *testing.T) {
	own := label(0, 3, 32)
	p := mustNew(t, "slw", Config{Capacity: 200, Own: own})
	newest := map[pieces.Channel]uint64{}
	for i, q := range (lineup{channels: 2, seconds: 120, audience: 0.005}).trace() {
		if q.id.Number > newest[q.id.Channel] {
			newest[q.id.Channel] = q.id.Number
			p.Admit(q.at, q.id, 1)
		} else if !p.Request(q.at, q.id) {
			p.Admit(q.at, q.id, 1)
		}
		if q.at > warmUp && i%1000 == 0 && !p.Windows(q.at)[0].Sliding {
			t.Fatalf("no window at %v", q.at)
		}
	}
}
