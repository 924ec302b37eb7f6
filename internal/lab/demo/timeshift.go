package demo

import (
	"context"
	"errors"

	"slwcache/internal/config"
	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/internal/lab/rtsplab"
)

// ScenarioTimeshift plays television through the RTSP proxy: live, shifted, and
// paused and resumed. It leaves Config's Wire, Datapath, Policy and PcapOut unused.
const ScenarioTimeshift = "timeshift"

func (c Config) rtspProxy(origin string) config.Config {
	return config.Config{
		RTSP: loopback + ":0", RTSPOrigin: origin,
		Datapath: config.DefaultDatapath, Policy: config.DefaultPolicy, Memory: c.Memory,
	}
}

func runTimeshift(ctx context.Context, cfg Config) (Result, error) {
	audience, err := rtsplab.NewTVAudience(cfg.show())
	if err != nil {
		return Result{}, err
	}
	defer audience.Close()
	g, err := gateway.Start(cfg.rtspProxy(audience.URL()), cfg.Log)
	if err != nil {
		return Result{}, err
	}
	base := "rtsp://" + g.Status().RTSP.Address
	cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Str("url", base).Msg("playing RTSP on loopback: live, shifted and paused")
	result, err := cfg.measure(ctx, g, audience.Counts, func() error { return audience.Run(ctx, base) })
	result.Wire, result.Status = WireLoopback, g.Status()
	result.matchChannels()
	result.setCeilings(audience.Distinct)
	if fault := audience.Fault(); fault != nil {
		cfg.Log.Warn().Err(fault).Msg("a viewer was harmed")
	}
	return result, errors.Join(err, g.Close())
}

// setCeilings is for viewers who join at different places, so that no one viewer's share is the whole.
func (r *Result) setCeilings(distinctOf func(channel int) uint64) {
	var all uint64
	for c := range r.Audiences {
		a, distinct := &r.Audiences[c], distinctOf(c)
		a.Ceiling, all = lab.Counts{Received: a.Expected, OriginSent: distinct}.Saved(), all+distinct
	}
	r.Ceiling = lab.Counts{Received: r.Expected, OriginSent: all}.Saved()
}
