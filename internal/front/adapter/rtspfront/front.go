// Package rtspfront is the gateway's front for RTSP.
package rtspfront

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/front/adapter"
	"slwcache/internal/front/allow"
	"slwcache/internal/rtsp"
	"slwcache/internal/units"
)

// Kind is the front of --rtsp.
var Kind = adapter.Kind{Name: cluster.FrontRTSP, Wanted: func(c config.Config) bool { return c.RTSP != "" }, Open: open}

type proxy struct {
	*rtsp.Proxy // nil until Start
	env         *adapter.Env
	origin      *url.URL
	gate        *allow.Gate
	ownCache    *cache.Cache               // nil without --rtsp-memory
	last        atomic.Pointer[rtsp.Stats] // from before Close, which empties the proxy
	watcher     sync.WaitGroup
}

func open(env *adapter.Env) (_ adapter.Front, err error) {
	p := &proxy{env: env, gate: env.NewGate(cluster.FrontRTSP)}
	p.origin, err = env.Config.SetUpRTSP()
	if size := env.Config.RTSPMemory; err == nil && size != 0 {
		p.ownCache, err = cache.Open(size)
	}
	return p, err
}

func (p *proxy) Start() (err error) {
	env := p.env
	p.Proxy, err = rtsp.Listen(env.Config.RTSP, p.config())
	if err != nil {
		return env.Config.Blame("rtsp", err)
	}
	env.SetBypass(p)
	p.watcher.Go(func() {
		<-p.Done()
		env.Fail(fmt.Errorf("the RTSP front on %s has stopped: %w", p.Addr(), cmp.Or(p.Err(), net.ErrClosed)))
	})
	return nil
}

func (p *proxy) config() rtsp.Config {
	env := p.env
	cfg := rtsp.Config{Origin: p.origin, Warnings: env.Warnings, Log: env.Log, LogViewers: env.Config.LogViewers, Zone: env.Zone, Gate: p.gate}
	cfg.Channel = env.Channel
	cfg.Cache, cfg.Timelines = env.Cache, env.Timelines
	if p.ownCache != nil {
		cfg.Cache, cfg.Timelines = p.ownCache, env.NewPool(p.ownCache)
	}
	if env.Cluster != nil {
		cfg.Peers = env.Cluster.Link(cluster.FrontRTSP)
	}
	return cfg
}

func (p *proxy) Reload(next config.Config) (adapter.Pending, error) {
	return func(commit bool) error {
		if commit {
			p.gate.Set(next.Allow)
		}
		return nil
	}, nil
}

func (p *proxy) Announce(e *zerolog.Event) {
	e.Stringer("rtsp", p.Addr()).Str("rtsp_memory", units.Bytes(p.env.Config.Budget().RTSP()))
}

func (p *proxy) Close() error {
	if p.ownCache != nil {
		defer p.ownCache.Close()
	}
	if p.Proxy == nil {
		return nil
	}
	p.last.Store(new(p.Stats()))
	defer p.watcher.Wait()
	return p.Proxy.Close()
}
