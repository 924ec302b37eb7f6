package simspeed

import (
	"context"
	"fmt"
	"runtime"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

// timed is a policy with a stopwatch.
type timed struct {
	policy slw.Policy
	cpu    time.Duration
	misses int64
}

func (t *timed) serve(batch []traces.Request) {
	start := measure.ThreadTime()
	for i := range batch {
		if r := &batch[i]; !t.policy.Request(r.Time, r.ID()) {
			t.misses++
			t.policy.Admit(r.Time, r.ID(), 1)
		}
	}
	t.cpu += measure.ThreadTime() - start
}

// comparePolicies times slw and lru alone, on requests with their exact times.
func comparePolicies(ctx context.Context, cfg Config, scale float64) (Comparison, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	sides := [2]*entry{{name: "slw"}, {name: "lru"}}
	err := measure.ByTurns(cfg.Plan, fmt.Sprint("the policies at scale ", scale), [][2]*entry{sides}, func(sides [2]*entry) error {
		return racePolicies(ctx, cfg.Requests, scale, sides)
	})
	if err != nil {
		return Comparison{}, err
	}
	return cfg.compare("policy", scale, sides[0], sides[1]), nil
}

// racePolicies gives each batch to both, so that both meet the same machine.
func racePolicies(ctx context.Context, requests int64, scale float64, sides [2]*entry) error {
	g, err := traces.Generate(endless(scale))
	if err != nil {
		return err
	}
	var racers [2]timed
	for i, side := range sides {
		if racers[i].policy, err = slw.New(side.name, slw.Config{Capacity: capacity}); err != nil {
			return err
		}
	}
	first := 0
	err = eachBatch(ctx, g, requests, func(batch []traces.Request) error {
		racers[first].serve(batch)
		first = 1 - first
		racers[first].serve(batch)
		return nil
	})
	for i, side := range sides {
		side.Seconds, side.missRatio = append(side.Seconds, racers[i].cpu.Seconds()), units.Ratio(racers[i].misses, requests)
	}
	return err
}
