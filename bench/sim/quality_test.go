package sim

import (
	"testing"
	"time"

	"slwcache/traces"
)

// TestWindowsCloseTheGapToTheOptimum holds the policies to their purpose. The
// workloads are seeded and the clock is theirs, so the figures are exact.
func TestWindowsCloseTheGapToTheOptimum(t *testing.T) {
	for _, c := range []struct {
		name     string
		change   func(*traces.Workload)
		warmup   time.Duration
		slw, fit float64
	}{
		{"the paper's", func(*traces.Workload) {}, 40 * time.Second, 0.45, 0.75},
		{"few viewers", func(w *traces.Workload) { w.Scale = 0.005 }, 40 * time.Second, 0.4, 0.6},
		{"85 s lags", func(w *traces.Workload) {
			w.Lag, w.Duration = traces.GEV{Shape: 0.1, Location: 10, Scale: 14}, 200*time.Second
		}, 120 * time.Second, 0.4, 0.6},
		{"coming and going", func(w *traces.Workload) { w.Stay = 30 * time.Second }, 40 * time.Second, 0.4, 0.6},
		{"out of order", func(w *traces.Workload) { w.Disorder = time.Second }, 40 * time.Second, 0.4, 0.6},
		{"leaps every 3 s", func(w *traces.Workload) { w.Scale, w.LeapEvery = 0.01, 3*time.Second }, 40 * time.Second, 0.4, 0.6},
		{"leaps and restarts", func(w *traces.Workload) {
			w.LeapEvery, w.RestartEvery = 25*time.Second, 60*time.Second
		}, 40 * time.Second, 0.4, 0.6},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := traces.PaperWorkload()
			w.Scale, w.Duration, w.Seed = 0.015, 100*time.Second, 1
			c.change(&w)
			generator, err := traces.Generate(w)
			if err != nil {
				t.Fatal(err)
			}
			sizes := []Size{{Amount: 500}, {Amount: 1000}, {Amount: 2000}, {Amount: 3000}, {Amount: 4000}, {Amount: 100}, {Amount: 6600}, {Amount: 20000}}
			const averaged = 5
			report, err := Run(t.Context(), generator, Config{Policies: []string{"lru", "slw", "slw-fit", "opt"}, Sizes: sizes, Warmup: c.warmup})
			if err != nil {
				t.Fatal(err)
			}
			for policy, want := range map[string]float64{"slw": c.slw, "slw-fit": c.fit} {
				closed := 0.0
				for i, size := range sizes {
					ours, _ := report.Find(policy, size)
					if lru, _ := report.Find("lru", size); ours.HitRatio < lru.HitRatio-0.005 {
						t.Errorf("%s at %v: %.4f, under lru's %.4f", policy, size, ours.HitRatio, lru.HitRatio)
					}
					if i < averaged {
						closed += *ours.GapClosed / averaged
					}
				}
				if t.Logf("%s closes %.1f%%", policy, 100*closed); closed < want {
					t.Errorf("%s should close %.0f%%", policy, 100*want)
				}
			}
		})
	}
}

func TestWindowsGiveWayWhereAgesMislead(t *testing.T) {
	for name, change := range map[string]func(*traces.Workload){
		"restarts within the lag length": func(w *traces.Workload) {
			w.Scale, w.Duration, w.RestartEvery = 0.01, 150*time.Second, 10*time.Second
		},
		"lags beyond the oldest age": func(w *traces.Workload) {
			w.Channels, w.TopViewers, w.Duration, w.Lag = 1, 20, 1200*time.Second, traces.Normal{Mean: 200, Deviation: 100}
		},
	} {
		w := traces.PaperWorkload()
		change(&w)
		generator, err := traces.Generate(w)
		if err != nil {
			t.Fatal(err)
		}
		report, err := Run(t.Context(), generator, Config{
			Policies: []string{"lru", "slw", "slw-fit"}, Sizes: []Size{{Amount: 4000}, {Amount: 14000}, {Amount: 20000}}, Warmup: w.Duration / 2,
		})
		if err != nil {
			t.Fatal(err)
		}
		for _, ours := range report.Results {
			if lru, _ := report.Find("lru", ours.Size); ours.HitRatio < lru.HitRatio-0.005 {
				t.Errorf("%s: %s at %v has %.4f, under lru's %.4f", name, ours.Policy, ours.Size, ours.HitRatio, lru.HitRatio)
			}
		}
	}
}
