package sizing

import (
	"fmt"
	"math"
	"testing"
	"time"

	"slwcache/bench/sim"
	"slwcache/internal/config"
	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

// From a tenth of the paper's Ω to all of it.
var sizes = []sim.Size{{Amount: 66}, {Amount: 131}, {Amount: 274}, {Amount: 660}}

func channel(viewers int, duration time.Duration) traces.Workload {
	w := traces.PaperWorkload()
	w.Channels, w.TopViewers, w.Duration = 1, float64(viewers), duration
	return w
}

func generated(t *testing.T, w traces.Workload) traces.Reader {
	t.Helper()
	g, err := traces.Generate(w)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// simulated returns the hit ratios of slw, as a mean over seeds.
func simulated(t *testing.T, w traces.Workload, warmup time.Duration, seeds int) []float64 {
	t.Helper()
	mean := make([]float64, len(sizes))
	for range seeds {
		report, err := sim.Run(t.Context(), generated(t, w), sim.Config{Policies: []string{"slw"}, Sizes: sizes, Warmup: warmup})
		if err != nil {
			t.Fatal(err)
		}
		for i, r := range report.Results {
			mean[i] += r.HitRatio / float64(seeds)
		}
		w.Seed++
	}
	return mean
}

func agrees(t *testing.T, p *Planner, simulated []float64) {
	t.Helper()
	for i, size := range sizes {
		plan, err := p.ForSize(t.Context(), size.Amount)
		t.Logf("%4d pieces: %s %.1f, simulated %.1f", size.Amount, p.Method, 100*plan.HitRatio, 100*simulated[i])
		if err != nil || math.Abs(plan.HitRatio-simulated[i]) > 0.03 {
			t.Errorf("%d pieces: over 3 points apart (%v)", size.Amount, err)
		}
	}
}

// A plan without a trace is the mean over audiences, so small ones take many seeds.
func TestModelAgreesWithSimulation(t *testing.T) {
	for _, c := range []struct{ planned, viewers, seeds int }{{0, 1500, 1}, {200, 200, 3}, {20, 20, 20}, {5, 5, 100}} {
		t.Run(fmt.Sprint(c.viewers, " viewers"), func(t *testing.T) {
			w := channel(c.viewers, 40*time.Second)
			p, err := New([]slw.Stream{{Rate: w.Rate, Viewers: float64(c.planned), Lag: w.Lag}})
			if err != nil {
				t.Fatal(err)
			}
			agrees(t, p, simulated(t, w, 20*time.Second, c.seeds))
		})
	}
}

func TestPlanFromTraceAgreesWithSimulation(t *testing.T) {
	for _, lag := range []traces.Distribution{traces.PaperLags(), traces.Normal{Mean: 7.5, Deviation: 3.2}} {
		for viewers, method := range map[int]string{2: ByReplay, 12: ByReplay, 45: ByReplay, 110: ByModel, 150: ByModel} {
			t.Run(fmt.Sprint(viewers, " viewers ", lag), func(t *testing.T) {
				w := channel(viewers, 120*time.Second)
				w.Lag = lag
				p, err := FromTrace(t.Context(), generated(t, w))
				if err != nil || p.Method != method {
					t.Fatalf("%+v, %v", p, err)
				}
				// The model is of the steady state, and a replay of the whole trace.
				warmup := map[string]time.Duration{ByModel: 40 * time.Second}[method]
				agrees(t, p, simulated(t, w, warmup, 1))
			})
		}
	}
}

func TestLagsOfATraceAtAnotherRate(t *testing.T) {
	size := func(rate float64) float64 {
		p, err := FromTraceAt(generated(t, channel(50, time.Minute)), rate)
		if err != nil {
			t.Fatal(err)
		}
		plan, err := p.ForTarget(t.Context(), 0.8)
		if err != nil {
			t.Fatal(err)
		}
		return float64(plan.Size)
	}
	if slow, fast := size(44), size(88); math.Abs(fast-2*slow) > 2 {
		t.Errorf("%v pieces, and %v at twice the rate", slow, fast)
	}
}

func TestGatewayMemory(t *testing.T) {
	if got := gatewayMemory(1000, 2048); got != 2*1000*1568 {
		t.Errorf("pieces of two datagrams: %d", got)
	}
	// Past the default size, a sixteenth goes to the policy's records.
	got := gatewayMemory(1e6, 1024)
	if store := got - (got-config.DefaultMemory)/16; store != 1568e6 {
		t.Errorf("%d leaves %d for the store", got, store)
	}
	p := Planner{PieceSize: 1024}
	if p.Caveat(Plan{Memory: gatewayMemory(1, 1024)}) != "" || p.Caveat(Plan{Memory: 5 * units.GiB}) == "" {
		t.Error("the gateway's limits are misjudged")
	}
}
