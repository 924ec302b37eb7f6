// Package iptv measures slwcache and other relays of multicast to HTTP, each in a process of its
// own on a campus's gateway: what an audience costs, and how soon a viewer has a key frame.
package iptv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const maxChannels, maxStreams, maxProbes = 100, 1000, 200

// Config sizes Run. Its errors name a field by its flag.
type Config struct {
	measure.Plan
	Program                   string // the slwcache executable to measure
	MSDLite, RTP2HTTPD, Udpxy string // the peers'; "" leaves one out
	Shared                    Shape
	Single                    int // channels with one viewer each
	Probes                    int // in each turn
	WarmUp, Duration          time.Duration
	Memory                    int64
}

// Validate names the first setting that is wrong.
func (c Config) Validate() error {
	found := func(name, path string) error {
		if _, err := exec.LookPath(path); path != "" && err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}
	return cmp.Or(
		c.CheckTurns(), found("msd-lite", c.MSDLite), found("rtp2httpd", c.RTP2HTTPD), found("udpxy", c.Udpxy),
		measure.InRange("channels", c.Shared.Channels, 1, maxChannels),
		measure.InRange("viewers", c.Shared.Viewers, 1, maxStreams/max(c.Shared.Channels, 1)),
		measure.InRange("single", c.Single, 1, maxChannels),
		measure.InRange("probes", c.Probes, 1, maxProbes),
		measure.InRange("warm-up", c.WarmUp, 0, 10*time.Minute),
		measure.InRange("duration", c.Duration, 100*time.Millisecond, 10*time.Minute),
		measure.MemoryInRange(c.Memory, 16*units.MiB, 16*units.GiB),
	)
}

// Result is all that Run measures.
type Result struct {
	BitRate int     `json:"bit_rate"`
	Turns   int     `json:"turns"`
	Seconds float64 `json:"seconds"` // of each turn
	Memory  int64   `json:"memory"`
	Limit   int64   `json:"limit"` // of a Load's Peak
	Loads   []Load  `json:"loads"`
	Starts  []Start `json:"starts"` // slwcache first
}

// Err says whether slwcache harmed a viewer, or took too much memory. What a peer loses is only shown.
func (r Result) Err() error {
	d, peak := r.Starts[0].Delivery, int64(0)
	for _, l := range r.Loads {
		d.add(l.Relays[0].Delivery)
		peak = max(peak, l.Peak)
	}
	switch {
	case d != Delivery{Packets: d.Packets}:
		return fmt.Errorf("%s: %d packets were lost, %d were corrupt and %d streams broke off", own, d.Lost, d.Corrupt, d.Broken)
	case peak > r.Limit:
		return fmt.Errorf("%s took %s more memory than it may", own, units.Bytes(peak-r.Limit))
	}
	return nil
}

type bench struct {
	Config
	campus *lab.Campus
	relays []relay
}

func (b *bench) numbers() (all []int) {
	for i := range b.relays {
		all = append(all, i)
	}
	return all
}

// Run needs root.
func Run(ctx context.Context, cfg Config) (r Result, err error) {
	if err := errors.Join(cfg.Validate(), measure.CheckSystem()); err != nil {
		return r, err
	}
	folder, err := os.MkdirTemp("", "slwcache-bench-")
	if err != nil {
		return r, err
	}
	defer os.RemoveAll(folder)
	b := &bench{Config: cfg}
	if b.relays, err = cfg.relays(folder); err != nil {
		return r, err
	}
	if b.campus, err = lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1}); err != nil {
		return r, err
	}
	defer b.campus.Close()

	r = Result{BitRate: BitRate, Turns: cfg.Turns, Seconds: cfg.Duration.Seconds(), Memory: cfg.Memory, Limit: measure.MemoryLimit(cfg.Memory)}
	for _, shape := range []Shape{cfg.Shared, {cfg.Single, 1}} {
		l, err := b.measureLoad(ctx, shape)
		if err != nil {
			return r, err
		}
		r.Loads = append(r.Loads, l)
	}
	r.Starts, err = b.measureStarts(ctx)
	return r, err
}
