// Package targets runs the benchmarks one after another, and sets their figures
// beside what slwcache aims for.
package targets

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"slwcache/internal/lab/bench/measure"
)

// Config names the programs, and the benchmarks to run.
type Config struct {
	Program            string   // the slwcache executable to measure
	MediaMTX, Cachesim string   // "" leaves out the benchmarks that need one
	MSDLite            string   // likewise
	Only               []string // none means all
	Log                zerolog.Logger
}

// Names lists the benchmarks that have targets.
func Names() (names []string) {
	for _, b := range benchmarks {
		names = append(names, b.name)
	}
	return names
}

// Validate names the first setting that is wrong.
func (c Config) Validate() error {
	for _, name := range c.Only {
		if !slices.Contains(Names(), name) {
			return fmt.Errorf("only: %q is none of %s", name, strings.Join(Names(), ", "))
		}
	}
	return nil
}

// Result has an Outcome for each benchmark.
type Result struct {
	Benchmarks []Outcome `json:"benchmarks"`
}

// Outcome is one benchmark: its rows, or why there are none.
type Outcome struct {
	Name    string          `json:"name"`
	Rows    []Row           `json:"rows"`
	LeftOut string          `json:"left_out,omitempty"`
	Failure string          `json:"failure,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"` // what it prints with --json
}

// Row is one figure, and its target. The median decides whether that is met.
type Row struct {
	Work   string         `json:"work"`
	Figure measure.Spread `json:"figure"`
	Aim    Aim            `json:"aim"`
	Target float64        `json:"target"`
	Met    bool           `json:"met"`
}

// Aim says on which side of its target a figure should be.
type Aim string

const (
	atLeast Aim = "at least"
	atMost  Aim = "at most"
	over    Aim = "over"
)

func row(work string, figure measure.Spread, aim Aim, target float64) Row {
	m := figure.Median
	met := aim == atLeast && m >= target || aim == atMost && m <= target || aim == over && m > target
	return Row{work, figure, aim, target, met}
}

// Err joins the benchmarks' failures. A missed target is none.
func (r Result) Err() (err error) {
	for _, o := range r.Benchmarks {
		if o.Failure != "" {
			err = errors.Join(err, fmt.Errorf("bench %s: %s", o.Name, o.Failure))
		}
	}
	return err
}

// Run starts each benchmark as a process of its own, with its default sizes.
// One that fails does not stop the others.
func Run(ctx context.Context, cfg Config) (r Result, err error) {
	if err := errors.Join(cfg.Validate(), measure.CheckSystem()); err != nil {
		return r, err
	}
	for _, b := range benchmarks {
		if len(cfg.Only) == 0 || slices.Contains(cfg.Only, b.name) {
			r.Benchmarks = append(r.Benchmarks, b.run(ctx, cfg))
		}
	}
	return r, ctx.Err()
}

func (b benchmark) run(ctx context.Context, cfg Config) Outcome {
	o, command := Outcome{Name: b.name, Rows: []Row{}}, []string{cfg.Program, "bench", b.name, "--json"}
	if b.peerFlag != "" {
		path := map[string]string{mediaMTXFlag: cfg.MediaMTX, cachesimFlag: cfg.Cachesim, msdLiteFlag: cfg.MSDLite}[b.peerFlag]
		if path == "" {
			o.LeftOut = "it needs " + b.peerFlag
			return o
		}
		command = append(command, b.peerFlag, path)
	}
	cfg.Log.Info().Str("benchmark", b.name).Msg("measuring")
	p := measure.Command(ctx, command)
	p.EndGently() // it has children and temporary files
	output, _, err := p.Execute()
	var rows []Row
	if err == nil {
		rows, err = b.read(output)
	}
	switch {
	case err != nil:
		o.Failure = err.Error()
	case len(rows) == 0:
		o.Result, o.LeftOut = output, "its peers are not on PATH"
	default:
		o.Result, o.Rows = output, rows
	}
	return o
}
