// Package simspeed measures the simulator and the policies beside libCacheSim's
// cachesim: their speed, in CPU time, their peak memory, and their hit ratios.
package simspeed

import (
	"cmp"
	"context"
	"time"

	"slwcache/internal/lab/bench/measure"
)

const (
	minRequests = 10_000
	maxRequests = 1_000_000_000

	// The middle and the largest of the paper's sizes, in pieces.
	capacity, largestCapacity = 2000, 6600
	// smallAudience is the part of the paper's audience that a campus might have.
	smallAudience = 0.03
)

// Config sizes Run.
type Config struct {
	measure.Plan
	Program  string // the slwcache executable to measure
	Cachesim string // libCacheSim's executable, or "" to go without
	Requests int64  // in each measurement of speed
	// Scale and Duration size the paper's workload for the measurement of memory.
	Scale    float64
	Duration time.Duration
}

// Validate starts each error with the name of the setting at fault.
func (c Config) Validate() error {
	return cmp.Or(
		c.CheckTurns(),
		measure.InRange("requests", c.Requests, minRequests, maxRequests),
		workload(c.Scale, c.Duration).Validate(),
	)
}

// Result holds every measurement.
type Result struct {
	Turns       int          `json:"turns"`
	Requests    int64        `json:"requests"`
	Size        int64        `json:"size"`
	Comparisons []Comparison `json:"comparisons"`
	Memory      Memory       `json:"memory"`
}

// Comparison is the speed of two contenders on the same requests.
type Comparison struct {
	// Measure is "process", for whole programs on a file, or "policy".
	Measure  string    `json:"measure"`
	Scale    float64   `json:"scale"`
	Subject  Contender `json:"subject"`
	Baseline Contender `json:"baseline"`
	// Speedup is the baseline's time over the subject's, turn by turn.
	Speedup measure.Spread `json:"speedup"`
}

// Contender is one side of a Comparison.
type Contender struct {
	Name        string         `json:"name"`
	Nanoseconds measure.Spread `json:"ns_per_request"`
	MissRatio   float64        `json:"miss_ratio"`
}

func (c Config) compare(what string, scale float64, subject, baseline *entry) Comparison {
	contender := func(e *entry) Contender {
		return Contender{e.name, measure.SpreadOf(measure.Times(e.Seconds, 1e9/float64(c.Requests))), e.missRatio}
	}
	return Comparison{what, scale, contender(subject), contender(baseline), measure.RatioOf(baseline.Seconds, subject.Seconds)}
}

// Run takes every measurement.
func Run(ctx context.Context, cfg Config) (Result, error) {
	if err := cmp.Or(cfg.Validate(), measure.CheckSystem()); err != nil {
		return Result{}, err
	}
	r := Result{Turns: cfg.Turns, Requests: cfg.Requests, Size: capacity}
	// A child's peak starts from its parent's, so this comes while that is small.
	var err error
	if r.Memory, err = measureMemory(ctx, cfg); err != nil {
		return Result{}, err
	}
	for _, scale := range []float64{1, smallAudience} {
		processes, err := compareProcesses(ctx, cfg, scale)
		if err != nil {
			return Result{}, err
		}
		policies, err := comparePolicies(ctx, cfg, scale)
		if err != nil {
			return Result{}, err
		}
		r.Comparisons = append(append(r.Comparisons, processes...), policies)
	}
	return r, nil
}
