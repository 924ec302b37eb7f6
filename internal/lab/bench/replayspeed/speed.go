// Package replayspeed measures replay: whole processes against tshark on one capture,
// and their peak memory as captures grow. All times are CPU times.
package replayspeed

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"

	"slwcache/internal/lab/bench/measure"
)

const (
	minPackets, maxPackets = 10_000, 100_000_000
	maxLonger              = 1000
)

// Config sizes Run.
type Config struct {
	measure.Plan
	Program string // the slwcache executable to measure
	Tshark  string // tshark's executable, or "" to go without
	File    string // the capture, or "" to generate one
	Packets int64  // in a generated capture
	// Longer is how many times as long the second generated capture is; 1 leaves it out.
	Longer int64
	Memory int64 // replay's --memory
}

// Validate starts each error with the name of the setting at fault.
func (c Config) Validate() error {
	return cmp.Or(
		c.CheckTurns(),
		measure.InRange("packets", c.Packets, minPackets, maxPackets),
		measure.InRange("longer", c.Longer, 1, maxLonger),
	)
}

// Result holds every measurement.
type Result struct {
	Turns    int         `json:"turns"`
	Packets  int64       `json:"packets"`
	Bytes    int64       `json:"bytes"` // on the wire
	Memory   int64       `json:"memory"`
	Policies []Contender `json:"policies"`
	Tshark   *Contender  `json:"tshark,omitempty"`
	Peaks    []Peak      `json:"peaks"`
}

// Contender is the speed of one program, for each second of CPU time.
type Contender struct {
	Name             string         `json:"name"`
	PacketsPerSecond measure.Spread `json:"packets_per_second"`
	BytesPerSecond   measure.Spread `json:"bytes_per_second"`
	Saved            float64        `json:"saved"`
	// Speedup is tshark's time over this one's, turn by turn.
	Speedup *measure.Spread `json:"speedup,omitempty"`
}

// Peak is the most memory that a replay had resident, in bytes.
type Peak struct {
	Packets int64 `json:"packets"`
	Peak    int64 `json:"peak"`
	Beyond  int64 `json:"beyond"` // Peak less --memory, or 0
}

// Run takes every measurement.
func Run(ctx context.Context, cfg Config) (r Result, err error) {
	if err := errors.Join(cfg.Validate(), measure.CheckSystem()); err != nil {
		return Result{}, err
	}
	r = Result{Turns: cfg.Turns, Memory: cfg.Memory}
	file := cfg.File
	if file != "" {
		r.Peaks, err = peakOnFile(ctx, cfg)
	} else {
		var dir string
		if dir, err = os.MkdirTemp("", "slwcache-bench-"); err != nil {
			return Result{}, err
		}
		defer os.RemoveAll(dir)
		file = filepath.Join(dir, "crowd.pcap")
		r.Peaks, err = peaksOnPipes(ctx, cfg, file)
	}
	if err != nil {
		return Result{}, err
	}
	r.Packets = r.Peaks[0].Packets
	return r, race(ctx, cfg, file, &r)
}
