package demo

import (
	"context"
	"errors"

	"slwcache/internal/config"
	"slwcache/internal/gateway"
	"slwcache/internal/lab/cardlab"
	"slwcache/internal/lab/hlslab"
)

// ScenarioIPTV plays test cards from a provider's list, which any player can open too.
// It leaves Config's Wire, Datapath, Policy and PcapOut unused.
const ScenarioIPTV = "iptv"

func (c Config) iptvRelay(list string) config.Config {
	return config.Config{
		HTTP: loopback + ":0", RTSP: loopback + ":0", M3U: list,
		Datapath: config.DefaultDatapath, Policy: config.DefaultPolicy, Memory: c.Memory,
	}
}

func runIPTV(ctx context.Context, cfg Config) (Result, error) {
	audience, err := cardlab.NewAudience(cfg.show())
	if err != nil {
		return Result{}, err
	}
	provider, err := hlslab.Start()
	if err != nil {
		return Result{}, err
	}
	defer provider.Close()
	provider.Mount("", audience.Provider())
	g, err := gateway.Start(cfg.iptvRelay(provider.URL()+cardlab.ListPath), cfg.Log)
	if err != nil {
		return Result{}, err
	}
	status, first := g.Status(), audience.Channels()[0].Swarm
	base := "http://" + status.HTTP.Address
	cfg.Log.Info().Int("viewers", cfg.Viewers).Int("channels", cfg.Channels).Msgf("playing IPTV on loopback for %v; open any of these in VLC or ffplay", cfg.Duration)
	for _, line := range []string{
		"every channel: " + base + "/tv/playlist.m3u",
		"MPEG-TS:       " + base + first + "/mpegts",
		"5 s ago:       " + base + first + "/mpegts?shift=5s",
		"HLS:           " + base + first + "/index.m3u8",
		"RTSP:          rtsp://" + status.RTSP.Address + first,
	} {
		cfg.Log.Info().Msg(line)
	}
	result, err := cfg.measure(ctx, g, audience.Channels, func() error { return audience.Run(ctx, base) })
	result.Wire, result.Status = WireLoopback, g.Status()
	result.setCeilings(audience.Distinct)
	if fault := audience.Fault(); fault != nil {
		cfg.Log.Warn().Err(fault).Msg("a viewer was harmed")
	}
	return result, errors.Join(err, g.Close())
}
