// Package tv measures the RTSP proxy in a process of its own, on loopback: how
// soon it answers PLAY, how many time-shifted streams it carries, and what a
// live stream costs it and mediamtx.
package tv

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/rs/zerolog"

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
	maxTurns    = 50
	maxShift    = time.Minute
	maxDuration = time.Minute
)

// Config sizes Run. Its errors name a field by its flag.
type Config struct {
	Program            string // the slwcache executable to measure
	MediaMTX           string // the peer's; "" leaves it out
	Streams, Channels  int
	Live, Turns        int // streams of each relay in the comparison, and its turns
	Background, Probes int // streams that run while PLAY is timed, and PLAYs
	Shift, Duration    time.Duration
	Log                zerolog.Logger
}

// Validate names the first setting that is out of range.
func (c Config) Validate() error {
	switch {
	case c.Channels < 1 || c.Channels > maxChannels:
		return fmt.Errorf("channels must be from 1 to %d", maxChannels)
	case c.Streams < c.Channels || c.Streams > maxStreams:
		return fmt.Errorf("streams must be from %d, one for each channel, to %d", c.Channels, maxStreams)
	case c.Background < c.Channels || c.Background > maxStreams:
		return fmt.Errorf("background must be from %d, one for each channel, to %d", c.Channels, maxStreams)
	case c.Live < c.Channels || c.Live > maxStreams:
		return fmt.Errorf("live must be from %d, one for each channel, to %d", c.Channels, maxStreams)
	case c.Turns < 1 || c.Turns > maxTurns:
		return fmt.Errorf("turns must be from 1 to %d", maxTurns)
	case c.Probes < 1 || c.Probes > maxProbes:
		return fmt.Errorf("probes must be from 1 to %d", maxProbes)
	case c.Shift < 0 || c.Shift > maxShift:
		return fmt.Errorf("shift must be from 0s to %v", maxShift)
	case c.Duration < time.Second || c.Duration > maxDuration:
		return fmt.Errorf("duration must be from 1s to %v", maxDuration)
	case c.MediaMTX != "":
		if _, err := exec.LookPath(c.MediaMTX); err != nil {
			return fmt.Errorf("mediamtx: %w", err)
		}
	}
	return nil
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
