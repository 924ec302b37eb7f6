// Package tv measures the RTSP proxy in a process of its own, on loopback: how
// many time-shifted streams it carries, and how soon it answers PLAY.
package tv

import (
	"context"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
)

// BitRate is each stream's, as in Wauters et al.
const BitRate = 2_500_000

const (
	maxStreams  = 5000
	maxChannels = 20
	maxProbes   = 10000
	maxShift    = time.Minute
	maxDuration = time.Minute

	// Streams are at full rate if they get these parts of what was broadcast
	// meanwhile: all together, and the slowest.
	fullMean, fullLeast = 0.99, 0.95
)

// Config sizes Run. Its errors name a field by its flag.
type Config struct {
	Program            string // the slwcache executable to measure
	Streams, Channels  int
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
	case c.Probes < 1 || c.Probes > maxProbes:
		return fmt.Errorf("probes must be from 1 to %d", maxProbes)
	case c.Shift < 0 || c.Shift > maxShift:
		return fmt.Errorf("shift must be from 0s to %v", maxShift)
	case c.Duration < time.Second || c.Duration > maxDuration:
		return fmt.Errorf("duration must be from 1s to %v", maxDuration)
	}
	return nil
}

// Result is what Run measured.
type Result struct {
	BitRate  int      `json:"bit_rate"`
	Channels int      `json:"channels"`
	Capacity Capacity `json:"capacity"`
	Start    Start    `json:"start"`
}

// Delivery is what a crowd received from first to last.
type Delivery struct {
	Streams  int    `json:"streams"`
	Packets  uint64 `json:"packets"`
	Lost     uint64 `json:"lost"`
	Corrupt  uint64 `json:"corrupt"`
	Broken   int    `json:"broken"` // streams that ended early
	Upstream int    `json:"upstream_sessions"`
	Fault    string `json:"fault,omitempty"` // one example
}

// Capacity is how the proxy carried many streams.
type Capacity struct {
	Delivery
	Seconds float64 `json:"seconds"`
	// Rates are parts of BitRate.
	MeanRate  float64 `json:"mean_rate"`
	LeastRate float64 `json:"least_rate"`
	FullRate  bool    `json:"full_rate"`
	// CPUPerStream is the part of one core that the proxy takes for a stream.
	CPUPerStream float64 `json:"cpu_per_stream"`
}

// Start is the time from PLAY to the first RTP packet on a hit, in milliseconds.
type Start struct {
	Delivery
	Probes int     `json:"probes"`
	Median float64 `json:"median_ms"`
	P99    float64 `json:"p99_ms"`
	Max    float64 `json:"max_ms"`
}

// Err is nil unless a viewer was harmed, or was not served from memory.
func (r Result) Err() error {
	for _, d := range []Delivery{r.Capacity.Delivery, r.Start.Delivery} {
		if d.Fault != "" {
			return fmt.Errorf("with %d streams, %d packets were lost, %d were corrupt and %d streams broke off: %s",
				d.Streams, d.Lost, d.Corrupt, d.Broken, d.Fault)
		}
		if d.Upstream != r.Channels {
			return fmt.Errorf("with %d streams, %d channels took %d sessions at the origin", d.Streams, r.Channels, d.Upstream)
		}
	}
	return nil
}

// Run takes each measurement on a new proxy.
func Run(ctx context.Context, cfg Config) (Result, error) {
	r := Result{BitRate: BitRate, Channels: cfg.Channels}
	if err := cfg.Validate(); err != nil {
		return r, err
	}
	var err error
	if r.Start, err = measureStart(ctx, cfg); err == nil {
		r.Capacity, err = measureCapacity(ctx, cfg)
	}
	return r, err
}

func (d *Delivery) add(v *lab.TVViewer, ended error) {
	c := v.Counts()
	d.Packets, d.Lost, d.Corrupt = d.Packets+c.Received, d.Lost+c.Missing, d.Corrupt+c.Corrupt
	if ended != nil {
		d.Broken++
		d.Fault = ended.Error()
	}
	if fault := v.Fault(); fault != nil {
		d.Fault = fault.Error()
	}
}
