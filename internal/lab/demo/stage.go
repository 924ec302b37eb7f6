package demo

import (
	"context"
	"errors"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/pause"
	"slwcache/redirect"
)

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
