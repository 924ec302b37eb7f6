// Package soak runs a gateway for a long time while channels and viewers come
// and go, and judges whether its memory, goroutines and descriptors level off.
package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

// Limits of a run's length.
const (
	MinDuration = 10 * time.Second
	MaxDuration = 7 * 24 * time.Hour
)

// samples is how many times a run of any length is measured.
const samples = 600

// Config describes a run.
type Config struct {
	Program  string // slwcache
	Duration time.Duration
	Datapath string
	Log      zerolog.Logger
}

// Validate names the setting that is out of range, if one is.
func (c Config) Validate() error {
	if c.Duration < MinDuration || c.Duration > MaxDuration {
		return fmt.Errorf("duration must be from %v to %v, not %v", MinDuration, MaxDuration, c.Duration)
	}
	return nil
}

// Sample is the gateway at one moment.
type Sample struct {
	Seconds     float64 `json:"seconds"`
	Resident    int64   `json:"resident"` // bytes
	Goroutines  int64   `json:"goroutines"`
	Descriptors int64   `json:"descriptors"`
	Cached      int64   `json:"cached"`   // bytes of video
	Channels    int     `json:"channels"` // that status lists
	Flows       int     `json:"flows"`
}

// Front is what the viewers of one front counted. The counts are of pieces,
// segments or RTP packets.
type Front struct {
	Name     string `json:"name"`
	Channels int    `json:"channels"`
	Viewers  int    `json:"viewers"`
	Received uint64 `json:"received"`
	Missing  uint64 `json:"missing"`
	Corrupt  uint64 `json:"corrupt"`
}

// Result is a whole run.
type Result struct {
	Seconds  float64   `json:"seconds"`
	Datapath string    `json:"datapath"`
	Memory   int64     `json:"memory"` // the gateway's --memory
	Fronts   []Front   `json:"fronts"`
	Verdicts []Verdict `json:"verdicts"`
	Samples  []Sample  `json:"samples"`
}

// Err says what grew, and which viewers came to harm.
func (r Result) Err() error {
	var errs []error
	for _, v := range r.Verdicts {
		if !v.Level {
			errs = append(errs, fmt.Errorf("%s did not level off", v.Name))
		}
	}
	for _, f := range r.Fronts {
		if f.Received == 0 || f.Missing+f.Corrupt > 0 {
			errs = append(errs, fmt.Errorf("%s: %d received, %d missing, %d corrupt", f.Name, f.Received, f.Missing, f.Corrupt))
		}
	}
	return errors.Join(errs...)
}

// Run needs Linux and root.
func Run(ctx context.Context, cfg Config) (Result, error) {
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: lanes * laneAddresses, Sources: lanes})
	if err != nil {
		return Result{}, err
	}
	defer campus.Close()
	c, err := newChurn(campus, cfg.Log)
	if err != nil {
		return Result{}, err
	}
	defer c.close()
	g, err := startGateway(ctx, campus, cfg)
	if err != nil {
		return Result{}, err
	}
	defer g.Stop()

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := Result{Seconds: cfg.Duration.Seconds(), Datapath: cfg.Datapath, Memory: memory}
	finish := c.start(ctx, fail, time.Now().Add(cfg.Duration))
	if r.Samples, err = watch(ctx, g, cfg); err != nil {
		fail(err)
	}
	r.Fronts = finish()
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	r.Verdicts = judge(r.Samples, r.Seconds)
	return r, nil
}

func watch(ctx context.Context, g *measure.Gateway, cfg Config) (all []Sample, err error) {
	const reports = 20
	start, ticker := time.Now(), time.NewTicker(max(cfg.Duration/samples, 100*time.Millisecond))
	defer ticker.Stop()
	for time.Since(start) < cfg.Duration {
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-ticker.C:
		}
		s, err := sample(ctx, g)
		if err != nil {
			return nil, fmt.Errorf("measure the gateway: %w", err)
		}
		s.Seconds = time.Since(start).Round(time.Millisecond).Seconds()
		all = append(all, s)
		if len(all)%(samples/reports) == 0 {
			cfg.Log.Info().Float64("seconds", s.Seconds).Int64("resident", s.Resident).Int64("goroutines", s.Goroutines).
				Int64("descriptors", s.Descriptors).Int64("cached", s.Cached).Int("channels", s.Channels).Msg("soaking")
		}
	}
	return all, nil
}

const (
	// memory is filled in the first minute.
	memory   = 32 * units.MiB
	patience = 30 * time.Second

	webPort, proxyPort, rtspPort = 80, 8080, 8554
)

// startGateway runs every front.
func startGateway(ctx context.Context, campus *lab.Campus, cfg Config) (*measure.Gateway, error) {
	return measure.StartGateway(ctx, campus, cfg.Program, cfg.Datapath, memory, "--intercept-http",
		"--http", lab.GatewayAt(proxyPort), "--origin", "http://"+lab.OriginAt(webPort),
		"--rtsp", lab.GatewayAt(rtspPort), "--rtsp-origin", "rtsp://"+lab.OriginAt(rtspPort), "--shift-interval", showLength.String())
}

func sample(ctx context.Context, g *measure.Gateway) (Sample, error) {
	status, err := g.Status(ctx)
	metrics, metricsErr := g.Get(ctx, "/metrics")
	process, processErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.PID))
	open, openErr := os.ReadDir(fmt.Sprintf("/proc/%d/fd", g.PID))
	if err := cmp.Or(g.Err(), err, metricsErr, processErr, openErr); err != nil {
		return Sample{}, err
	}
	kib, hasMemory := measure.ProcField(string(process), "VmRSS:")
	goroutines, hasGoroutines := measure.ProcField(string(metrics), "go_goroutines")
	if !hasMemory || !hasGoroutines {
		return Sample{}, errors.New("found no VmRSS in /proc, or no go_goroutines in /metrics")
	}
	return Sample{
		Resident: kib * units.KiB, Goroutines: goroutines, Descriptors: int64(len(open)),
		Cached: status.MemoryUsed, Channels: len(status.Channels), Flows: status.Flows,
	}, nil
}
