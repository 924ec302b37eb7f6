// Package scale runs each command at one size of input and at ten times that, and
// sets the growth of its CPU time and peak memory beside what its job needs.
package scale

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const (
	// Step is how many times as large the second input is.
	Step = 10

	maxSize = 100
)

// Config sizes Run.
type Config struct {
	measure.Plan
	Program string   // the absolute path of the slwcache executable to measure
	Only    []string // names of jobs, or their starts up to a hyphen; none means all
	Size    float64  // multiplies each job's input, within the command's own limits
}

// Validate starts each error with the name of the setting at fault.
func (c Config) Validate() error {
	if !(c.Size > 0 && c.Size <= maxSize) {
		return fmt.Errorf("size must be over 0, and at most %d", maxSize)
	}
	for _, name := range c.Only {
		if !slices.ContainsFunc(jobs, func(j job) bool { return j.isCalled(name) }) {
			return fmt.Errorf("only: %q is not one of %s", name, strings.Join(Names(), ", "))
		}
	}
	return c.CheckTurns()
}

// Result holds every measurement.
type Result struct {
	Turns   int   `json:"turns"`
	StartUp Cost  `json:"start_up"` // of a command that does nothing
	Rows    []Row `json:"rows"`
}

// Cost is what one command line took.
type Cost struct {
	Command string         `json:"command"`
	Seconds measure.Spread `json:"cpu_seconds"`
	Peak    measure.Spread `json:"peak_bytes"`
}

// Row is one job at both sizes.
type Row struct {
	Name string `json:"name"`
	// Input is the smaller input's size, in Unit.
	Input int64  `json:"input"`
	Unit  string `json:"unit"`
	// Work is the growth of the work done, as the command itself counts it. It is
	// nil for a command that counts nothing.
	Work   *float64 `json:"work"`
	Small  Cost     `json:"small"`
	Large  Cost     `json:"large"`
	Time   Growth   `json:"time"`
	Memory Growth   `json:"memory"`
}

// Run takes every measurement.
func Run(ctx context.Context, cfg Config) (Result, error) {
	if err := errors.Join(cfg.Validate(), measure.CheckSystem()); err != nil {
		return Result{}, err
	}
	dir, err := os.MkdirTemp("", "slwcache-bench-")
	if err != nil {
		return Result{}, err
	}
	defer os.RemoveAll(dir)
	s := runner{program: cfg.Program, dir: dir}
	idle := s.trial("version", nil)
	if err := race(ctx, cfg.Plan, "start-up", func() error { return nil }, idle); err != nil {
		return Result{}, err
	}
	r := Result{Turns: cfg.Turns, StartUp: idle.cost()}
	for _, j := range jobs {
		if len(cfg.Only) > 0 && !slices.ContainsFunc(cfg.Only, j.isCalled) {
			continue
		}
		row, err := j.compare(ctx, s, cfg, r.StartUp)
		if err != nil {
			return Result{}, fmt.Errorf("%s: %w", j.name, err)
		}
		r.Rows = append(r.Rows, row)
	}
	return r, nil
}

// compare runs a job at both sizes, by turns.
func (j job) compare(ctx context.Context, s runner, cfg Config, startUp Cost) (Row, error) {
	n := min(max(int64(float64(j.size.usual)*cfg.Size), j.size.min), j.size.max)
	small, large := s.trial(withSize(j.command, n), j.work), s.trial(withSize(j.command, Step*n), j.work)
	if err := errors.Join(s.provide(ctx, j.input, n), s.provide(ctx, j.input, Step*n)); err != nil {
		return Row{}, err
	}
	row := Row{Name: j.name, Input: n, Unit: j.unit}
	err := race(ctx, cfg.Plan, j.name, func() error {
		if j.work == nil || len(small.Seconds) != len(large.Seconds) { // the turn is half done
			return nil
		}
		row.Work = new(large.work / small.work)
		if !(*row.Work >= Step/workSlack && *row.Work <= Step*workSlack) {
			return fmt.Errorf("the work went from %g to %g, which is not %d times as much", small.work, large.work, Step)
		}
		return nil
	}, small, large)
	if err != nil {
		return Row{}, err
	}
	row.Small, row.Large = small.cost(), large.cost()
	row.Time = j.time.judge(small.Seconds, large.Seconds, startUp.Seconds.Median, timeNoise)
	row.Memory = j.memory.judge(small.Peaks, large.Peaks, startUp.Peak.Median, memoryNoise)
	return row, nil
}

const (
	// workSlack allows for audiences that are rounded, and lags that are drawn.
	workSlack = 1.25
	// costSlack allows for a logarithm, and for data that outgrow a CPU's caches.
	costSlack = 1.5
	// A cost may vary by so much for no fault of the command: in seconds, and in
	// bytes of garbage that wait for the collector.
	timeNoise   = 0.05
	memoryNoise = 8 * units.MiB
)

// Need is the growth that a job cannot avoid when its input grows by Step.
type Need int

// The needs of jobs.
const (
	flat      Need = 1
	linear    Need = Step
	quadratic Need = Step * Step
)

// Growth is how one cost grew with the input.
type Growth struct {
	Times  measure.Spread `json:"times"` // large over small, turn by turn
	Need   Need           `json:"need"`
	Within bool           `json:"within"`
}

// judge takes start-up off both costs, or it would hide a small one's growth.
func (n Need) judge(small, large []float64, startUp, noise float64) Growth {
	own := func(costs []float64) float64 { return max(measure.SpreadOf(costs).Median-startUp, 0) }
	return Growth{Times: measure.RatioOf(large, small), Need: n, Within: own(large) <= costSlack*float64(n)*own(small)+noise}
}
