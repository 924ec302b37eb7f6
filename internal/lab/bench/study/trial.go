package study

import (
	"context"
	"slices"
	"time"

	"slwcache/bench/sim"
	"slwcache/traces"
)

// trial is one pass of a generated workload through the simulator.
type trial struct {
	workload traces.Workload
	config   sim.Config
	report   sim.Report
}

// trials are ordered before any runs, so that figures share them and the
// progress is known.
type trials []*trial

// order returns a trial that will have a policy's hits at some sizes, in pieces.
func (ts *trials) order(w traces.Workload, warmup time.Duration, policy string, sizes []float64) *trial {
	cfg := sim.Config{Policies: []string{policy}, Sizes: inPieces(sizes), Warmup: warmup}
	for _, t := range *ts {
		if t.workload == w && t.config.Warmup == warmup && slices.Equal(t.config.Sizes, cfg.Sizes) {
			if !slices.Contains(t.config.Policies, policy) {
				t.config.Policies = append(t.config.Policies, policy)
			}
			return t
		}
	}
	t := &trial{workload: w, config: cfg}
	*ts = append(*ts, t)
	return t
}

func (ts trials) run(ctx context.Context, progress func(float64)) error {
	var total, done float64
	for _, t := range ts {
		total += t.work()
	}
	for _, t := range ts {
		t.config.Progress = func(fraction float64) { progress((done + fraction*t.work()) / total) }
		requests, err := traces.Generate(t.workload)
		if err != nil {
			return err
		}
		if t.report, err = sim.Run(ctx, requests, t.config); err != nil {
			return err
		}
		done += t.work()
	}
	return nil
}

// work is roughly in proportion to the time that a trial takes.
func (t *trial) work() float64 {
	const ristrettoCost = 30 // against one of the others
	policies := len(t.config.Policies)
	if slices.Contains(t.config.Policies, "ristretto") {
		policies += ristrettoCost
	}
	return requestsIn(t.workload) * float64(1+policies*len(t.config.Sizes))
}

// hits returns a policy's hit ratio at each size.
func (t *trial) hits(policy string) (ratios []float64) {
	for _, r := range t.report.Results {
		if r.Policy == policy {
			ratios = append(ratios, r.HitRatio)
		}
	}
	return ratios
}

func requestsIn(w traces.Workload) float64 {
	return float64(w.Viewers()) * w.Rate * w.Duration.Seconds()
}
