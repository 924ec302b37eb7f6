package demo

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/gateway"
	"slwcache/internal/lab/hlslab"
)

// ScenarioHLS plays live HLS through the reverse proxy. It leaves Config's
// Wire, Datapath and PcapOut unused.
const ScenarioHLS = "hls"

const (
	loopback      = "127.0.0.1"
	headerTimeout = 10 * time.Second
)

func (c Config) reverseProxy(origin string) gateway.Config {
	return gateway.Config{
		HTTP: loopback + ":0", Origins: []gateway.Origin{{URL: origin}},
		Datapath: gateway.DefaultDatapath, Policy: c.Policy, Memory: c.Memory,
	}
}

// webOrigin is an HTTP server whose address is known before its content.
type webOrigin struct {
	http.Server
	url string
	mux http.ServeMux
}

func startOrigin() (*webOrigin, error) {
	listener, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		return nil, err
	}
	o := &webOrigin{url: "http://" + listener.Addr().String()}
	o.Handler, o.ReadHeaderTimeout = &o.mux, headerTimeout
	go func() { _ = o.Serve(listener) }() // if it fails, the players count what they miss
	return o, nil
}

func (o *webOrigin) serve(content http.Handler) { o.mux.Handle("/", content) }

func runHLS(ctx context.Context, cfg Config) (Result, error) {
	audience, err := hlslab.NewAudience(cfg.show())
	if err != nil {
		return Result{}, err
	}
	origin, err := startOrigin()
	if err != nil {
		return Result{}, err
	}
	defer origin.Close()
	origin.serve(audience.Origin())

	base, shown := origin.url, admin.Gateway(plainStage{})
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
