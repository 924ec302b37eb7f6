package demo

import (
	"context"
	"errors"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/gateway"
	"slwcache/internal/lab/hlslab"
)

// ScenarioHLS plays live HLS through the reverse proxy. It leaves Config's
// Wire, Datapath and PcapOut unused.
const ScenarioHLS = "hls"

const loopback = "127.0.0.1"

func (c Config) reverseProxy(origin string) config.Config {
	return config.Config{
		HTTP: loopback + ":0", Origins: []config.Origin{{URL: origin}},
		Datapath: config.DefaultDatapath, Policy: c.Policy, Memory: c.Memory,
	}
}

func runHLS(ctx context.Context, cfg Config) (Result, error) {
	audience, err := hlslab.NewAudience(cfg.show())
	if err != nil {
		return Result{}, err
	}
	origin, err := hlslab.Start()
	if err != nil {
		return Result{}, err
	}
	defer origin.Close()
	origin.Mount("", audience.Origin())

	base, shown := origin.URL(), admin.Gateway(noCache{})
	stop := func() error { return nil }
	if !cfg.NoCache {
		g, err := gateway.Start(cfg.reverseProxy(base), cfg.Log)
		if err != nil {
			return Result{}, err
		}
		base, shown, stop = "http://"+g.Status().HTTP.Address, g, g.Close
	}
	cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Str("url", base).Msg("playing live HLS on loopback")
	result, err := cfg.measure(ctx, shown, audience.Channels, func() error { return audience.Run(ctx, base) })
	result.Wire, result.NoCache, result.Status = WireLoopback, cfg.NoCache, shown.Status()
	result.matchChannels()
	return result, errors.Join(err, stop())
}
