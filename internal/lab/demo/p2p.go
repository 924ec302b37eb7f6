package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/pause"
	"slwcache/redirect"
)

// ScenarioP2P plays PPSPP through the LAN front.
const ScenarioP2P = "p2p"

// Values of Config.Datapath.
const (
	kernel = "kernel"
	user   = "user"
)

// runP2P shows PPSPP viewers behind the gateway.
func runP2P(ctx context.Context, cfg Config) (result Result, err error) {
	s, reason, err := openStage(cfg)
	if err != nil {
		return Result{}, err
	}
	var pcap *Pcap
	if cfg.PcapOut != "" {
		if pcap, err = writePcap(ctx, cfg, s.wire); err != nil {
			return Result{}, errors.Join(err, s.close())
		}
	}
	event := cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Str("datapath", s.Status().Datapath)
	switch {
	case s.wire == WireNamespaces:
		event.Msg("playing on real sockets, in network namespaces")
	case reason != "":
		event.Msg("playing on an in-process wire: " + reason)
	default:
		event.Msg("playing on an in-process wire")
	}
	result, err = perform(ctx, cfg, cfg.show(), s)
	result.WireReason, result.NoCache, result.Pcap = reason, cfg.NoCache, pcap
	return result, errors.Join(err, s.close())
}

// openStage prefers namespaces, and says why if it had to do without.
func openStage(cfg Config) (s *stage, reason string, err error) {
	s, reason, err = inNamespaces(cfg, func() (*stage, error) { return openCampus(cfg, lab.CampusConfig{}) })
	if s == nil && err == nil {
		s, err = openInProcess(cfg, &ppspplab.Wire{Paced: true})
	}
	return s, reason, err
}

// inNamespaces calls open if namespaces are wanted and allowed. Where the demo
// may do without them, a failure is no error but the reason for a zero result.
func inNamespaces[T any](cfg Config, open func() (T, error)) (opened T, reason string, err error) {
	if cfg.Wire == WireInProcess {
		return opened, "", nil
	}
	if err = mayUseNamespaces(); err == nil {
		opened, err = open()
	}
	switch {
	case err == nil:
		return opened, "", nil
	case cfg.Datapath == kernel:
		return opened, "", fmt.Errorf("%w; or leave out --datapath %s", err, kernel)
	case cfg.Wire == WireNamespaces:
		return opened, "", fmt.Errorf("%w; or leave out --wire %s", err, WireNamespaces)
	}
	return opened, err.Error(), nil
}

func mayUseNamespaces() error {
	switch {
	case runtime.GOOS != "linux":
		return errors.New("network namespaces and eBPF need Linux: run the demo there")
	case os.Geteuid() != 0:
		return errors.New("network namespaces and eBPF need root: run the demo with sudo")
	}
	return nil
}

func interrupted(ctx context.Context, err error) bool {
	return ctx.Err() != nil && errors.Is(err, context.Cause(ctx))
}

// perform plays a show on a stage, and gathers everyone's counts.
func perform(ctx context.Context, cfg Config, show lab.Show, s *stage) (Result, error) {
	audience, err := ppspplab.NewAudience(show)
	if err != nil {
		return Result{}, err
	}
	result, err := cfg.measure(ctx, s, audience.Channels, func() error { return s.play(ctx, audience) })
	result.Wire, result.Status = s.wire, s.Status()
	return result, err
}

// The kernel answers first and tells the engine afterwards, so the gateway's
// counts may trail the viewers' for a moment.
const (
	settleLimit    = time.Second
	settleInterval = 10 * time.Millisecond
)

// stage is a PPSPP network, with a gateway in the middle.
type stage struct {
	admin.Gateway
	wire  string
	play  func(context.Context, *ppspplab.Audience) error
	close func() error
}

// noCache is a gateway that only forwards.
type noCache struct{}

func (noCache) Status() admin.Status {
	return admin.NewStatus("")
}

func (noCache) Purge(string) bool { return false }
func (noCache) PassThrough(bool)  {}

// openCampus puts the gateway of "slwcache run" between network namespaces.
func openCampus(cfg Config, layout lab.CampusConfig) (*stage, error) {
	layout.Viewers, layout.Sources = cfg.Viewers, cfg.Channels
	campus, err := lab.NewCampus(layout)
	if err != nil {
		return nil, err
	}
	play := func(ctx context.Context, a *ppspplab.Audience) error { return a.RunOn(ctx, campus) }
	if cfg.NoCache {
		return &stage{noCache{}, WireNamespaces, play, campus.Close}, nil
	}
	var g *gateway.Gateway
	err = campus.Gateway.Do(func() (err error) {
		g, err = gateway.Start(cfg.gateway(), cfg.Log)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, campus.Close())
	}
	return &stage{
		Gateway: g, wire: WireNamespaces,
		play: func(ctx context.Context, a *ppspplab.Audience) error {
			if err := play(ctx, a); err != nil {
				return err
			}
			awaitCounts(g, a.Total().Received)
			return g.Err()
		},
		close: func() error { return errors.Join(g.Close(), campus.Close()) },
	}, nil
}

// awaitCounts also waits after an interruption. If the counts stay behind, they are reported as they are.
func awaitCounts(g admin.Gateway, received uint64) {
	_ = pause.Until(context.Background(), settleInterval, settleLimit, func() bool { return g.Status().Requests >= received })
}

// openInProcess puts the gateway's engine on an in-process wire.
func openInProcess(cfg Config, cable *ppspplab.Wire) (*stage, error) {
	play := func(ctx context.Context, a *ppspplab.Audience) error { return a.RunOver(ctx, cable) }
	s := &stage{noCache{}, WireInProcess, play, func() error { return nil }}
	if cfg.NoCache {
		return s, nil
	}
	output := &engineOutput{cable: cable}
	engine, err := redirect.New(redirect.Config{Memory: cfg.Memory, Policy: cfg.Policy, Log: cfg.Log}, output)
	if err != nil {
		return nil, err
	}
	g := &wireGateway{cable: cable, engine: engine, policy: cfg.Policy, output: output}
	s.Gateway, cable.Gateway = g, g
	return s, nil
}
