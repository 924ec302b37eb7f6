package soak

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const (
	// memory is filled in the first minute.
	memory   = 32 * units.MiB
	patience = 30 * time.Second
	maxReply = 16 * units.MiB

	webPort, proxyPort, rtspPort = 80, 8080, 8554
)

func originAt(port uint16) string {
	return netip.AddrPortFrom(lab.SourceAddr(false, 0).Addr(), port).String()
}

func gatewayAt(port uint16) string { return netip.AddrPortFrom(lab.GatewayAddr(), port).String() }

// gateway is a running "slwcache run" with every front.
type gateway struct {
	*measure.Server
	client http.Client
}

func startGateway(ctx context.Context, campus *lab.Campus, cfg Config) (_ *gateway, err error) {
	g := &gateway{client: http.Client{Timeout: patience, Transport: &http.Transport{DialContext: campus.Gateway.Dial}}}
	g.Server, err = measure.Serve(ctx, []string{
		cfg.Program, "run", "--memory", units.ExactSize(memory), "--log-level", "error",
		"--lan", lab.LANInterface, "--datapath", cfg.Datapath, "--intercept-http",
		"--http", gatewayAt(proxyPort), "--origin", "http://" + originAt(webPort),
		"--rtsp", gatewayAt(rtspPort), "--rtsp-origin", "rtsp://" + originAt(rtspPort), "--shift-interval", showLength.String(),
	}, campus.Gateway.Start)
	if err == nil {
		err = g.Await(func() error {
			_, err := g.sample(ctx)
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("start the gateway: %w", err)
	}
	return g, nil
}

func (g *gateway) sample(ctx context.Context) (Sample, error) {
	var status admin.Status
	text, err := g.get(ctx, "/status")
	if err == nil {
		err = json.Unmarshal(text, &status)
	}
	metrics, metricsErr := g.get(ctx, "/metrics")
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

func (g *gateway) get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+admin.DefaultAddress+path, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := g.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: HTTP status %d", path, response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxReply))
}
