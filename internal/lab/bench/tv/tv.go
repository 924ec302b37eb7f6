// Package tv measures the RTSP proxy in a process of its own, on loopback: how
// soon it answers PLAY, how many time-shifted streams it carries, and what a
// live stream costs it and mediamtx.
package tv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/pause"
)

// BitRate is each stream's, as in Wauters et al.
const BitRate = 2_500_000

const (
	maxStreams  = 5000
	maxChannels = 20
	maxProbes   = 10000
	maxShift    = time.Minute
	maxDuration = time.Minute
)

// Config sizes Run. Its errors name a field by its flag.
type Config struct {
	measure.Plan
	Program            string // the slwcache executable to measure
	MediaMTX           string // the peer's; "" leaves it out
	Streams, Channels  int
	Live               int // streams of each relay in the comparison
	Background, Probes int // streams that run while PLAY is timed, and PLAYs
	Shift, Duration    time.Duration
}

// Validate names the first setting that is out of range.
func (c Config) Validate() error {
	var missing error
	if c.MediaMTX != "" {
		if _, err := exec.LookPath(c.MediaMTX); err != nil {
			missing = fmt.Errorf("mediamtx: %w", err)
		}
	}
	streams := func(name string, n int) error {
		if n < c.Channels || n > maxStreams {
			return fmt.Errorf("%s must be from %d, one for each channel, to %d", name, c.Channels, maxStreams)
		}
		return nil
	}
	return cmp.Or(
		measure.InRange("channels", c.Channels, 1, maxChannels),
		streams("streams", c.Streams), streams("background", c.Background), streams("live", c.Live), c.CheckTurns(),
		measure.InRange("probes", c.Probes, 1, maxProbes),
		measure.InRange("shift", c.Shift, 0, maxShift),
		measure.InRange("duration", c.Duration, time.Second, maxDuration),
		missing,
	)
}

// Result is what Run measured.
type Result struct {
	BitRate  int      `json:"bit_rate"`
	Channels int      `json:"channels"`
	Capacity Capacity `json:"capacity"`
	Start    Start    `json:"start"`
	FanOut   FanOut   `json:"fan_out"`
}

// Err is nil unless a viewer was harmed, or a channel was fetched twice.
func (r Result) Err() error {
	errs := []error{r.Start.err(own, r.Channels), r.Capacity.err(own, r.Channels)}
	for _, relay := range r.FanOut.Relays {
		errs = append(errs, relay.err(relay.Name, r.Channels))
	}
	return errors.Join(errs...)
}

// bench is a run, and the origin that lasts as long.
type bench struct {
	Config
	origin *rtsplab.TVOrigin
}

// Run takes each measurement on a new relay.
func Run(ctx context.Context, cfg Config) (r Result, err error) {
	if err := errors.Join(cfg.Validate(), measure.CheckSystem()); err != nil {
		return r, err
	}
	b := &bench{Config: cfg}
	if b.origin, err = rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: cfg.Channels, BitRate: BitRate, KeyInterval: time.Second, Seed: 1}); err != nil {
		return r, err
	}
	defer b.origin.Close()
	r.BitRate, r.Channels = BitRate, cfg.Channels
	// The comparison is first, so that a peer that cannot run shows at once.
	if r.FanOut, err = b.measureFanOut(ctx); err != nil {
		return r, err
	}
	if r.Start, err = b.measureStart(ctx); err != nil {
		return r, err
	}
	r.Capacity, err = b.measureCapacity(ctx, b.slwcache(), cfg.Streams, cfg.Shift, cfg.Duration)
	return r, err
}

func wait(ctx context.Context, d time.Duration) error {
	pause.For(ctx, d)
	return context.Cause(ctx)
}
