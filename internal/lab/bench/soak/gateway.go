package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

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
