package slw_test

import (
	"math"
	"testing"
	"time"

	"slwcache/bench/sim"
	"slwcache/slw"
	"slwcache/traces"
)

func generate(t *testing.T, w traces.Workload) traces.Reader {
	t.Helper()
	trace, err := traces.Generate(w)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

// windowsAfter plays a workload through a policy, and returns its windows at the end.
func windowsAfter(t *testing.T, w traces.Workload, capacity int64) []slw.Window {
	t.Helper()
	policy, err := slw.New("slw", slw.Config{Capacity: capacity})
	if err != nil {
		t.Fatal(err)
	}
	trace, batch := generate(t, w), make([]traces.Request, 4096)
	for now := time.Duration(0); ; {
		n, _ := trace.Read(batch)
		if n == 0 {
			return policy.Windows(now)
		}
		for _, r := range batch[:n] {
			now = r.Time
			if !policy.Request(now, r.ID()) {
				policy.Admit(now, r.ID(), r.Size)
			}
		}
	}
}

func TestOutlookAgreesWithTheSimulator(t *testing.T) {
	for _, c := range []struct {
		name      string
		channels  int
		top, rate float64
		pieces    int64
		under     float64 // the policy gets more than the model from a window that is too narrow
	}{
		{"many viewers, little memory", 5, 100, 40, 150, 0.05},
		{"many viewers, more memory", 5, 100, 40, 600, 0.05},
		{"few viewers", 3, 6, 40, 200, 0.12},
		{"segments", 4, 60, 0.5, 8, 0.05},
	} {
		t.Run(c.name, func(t *testing.T) {
			const size = 1000
			w := traces.PaperWorkload()
			w.Channels, w.Scale, w.TopViewers, w.Rate, w.PieceSize = c.channels, 1, c.top, c.rate, size
			w.Duration = max(100*time.Second, time.Duration(400/c.rate)*time.Second)
			outlook, ok := slw.NewOutlook(windowsAfter(t, w, c.pieces*size), c.pieces*size)
			if !ok {
				t.Fatal("no outlook")
			}
			cfg := sim.Config{Policies: []string{"slw"}, Warmup: 60 * time.Second}
			for _, times := range []int64{1, 2, 4, 8} {
				cfg.Sizes = append(cfg.Sizes, sim.Size{Amount: times * c.pieces * size, Bytes: true})
			}
			report, err := sim.Run(t.Context(), generate(t, w), cfg)
			if err != nil {
				t.Fatal(err)
			}
			for i, r := range report.Results {
				got := outlook.HitRatio(float64(int(1) << i))
				t.Logf("%d times: estimated %.3f, simulated %.3f", 1<<i, got, r.ByteHitRatio)
				if got < r.ByteHitRatio-c.under || got > r.ByteHitRatio+0.01 {
					t.Errorf("%d times the memory: too far apart", 1<<i)
				}
			}
			ceiling := 1 - float64(c.channels)/float64(w.Viewers())
			if got := outlook.HitRatio(1000); math.Abs(got-ceiling) > 0.02 {
				t.Errorf("endless memory saves %.3f, and 1 - 1/n is %.3f", got, ceiling)
			}
		})
	}
}

func TestNoOutlookWithoutLags(t *testing.T) {
	for _, windows := range [][]slw.Window{nil, {{Used: 5}}, {{Sliding: true, Rate: 10, Audience: 1}}} {
		if _, ok := slw.NewOutlook(windows, 100); ok {
			t.Errorf("an outlook from %+v", windows)
		}
	}
}
