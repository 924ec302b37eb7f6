// Package httpfront is the gateway's front for HLS and DASH: the reverse proxy,
// and the connections that are intercepted on the LAN.
package httpfront

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/front/adapter"
	"slwcache/internal/front/allow"
	"slwcache/internal/intercept"
	"slwcache/internal/web"
	"slwcache/internal/web/accesslog"
)

// Kind is the front of --http and --intercept-http.
var Kind = adapter.Kind{Name: cluster.FrontHTTP, Wanted: config.Config.ServesHTTP, Open: open}

type proxy struct {
	env     *adapter.Env
	ports   []port // none without a reverse proxy
	own     config.Ports
	setup   atomic.Pointer[config.HTTPSetup]
	web     *web.Proxy                // nil until Start
	last    atomic.Pointer[web.Stats] // from before Close, which empties the proxy
	servers sync.WaitGroup

	gate         *allow.Gate
	accessLog    *accesslog.Log
	stopWatching context.CancelFunc // the certificates; nil without any

	// Nil without interception.
	steered    intercept.Listener
	interfaces *adapter.Interfaces
}

func open(env *adapter.Env) (adapter.Front, error) {
	p := &proxy{env: env, gate: env.NewGate(cluster.FrontHTTP), accessLog: accesslog.New(env.Warnings, env.Config.LogViewers)}
	if err := p.listen(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	setup, err := env.Config.SetUpHTTP(p.own)
	if err == nil {
		err = p.openAccessLog()
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	p.setup.Store(&setup)
	return p, nil
}

func (p *proxy) Start() (err error) {
	p.web, err = web.New(p.config())
	if err != nil {
		return err
	}
	p.env.SetBypass(p.web)
	p.servePorts()
	if p.env.Config.InterceptHTTP {
		return p.intercept()
	}
	return nil
}

func (p *proxy) config() web.Config {
	env, setup := p.env, p.setup.Load()
	cfg := web.Config{
		Origins: originsOf(setup), Intercepted: interceptedOf(setup), Dial: p.own.Dial,
		Cache: env.Cache, Timelines: env.Timelines, Warnings: env.Warnings, Policy: env.Config.Policy,
		Log: env.Log, LogViewers: env.Config.LogViewers, Zone: env.Zone, Programme: env.Programme,
		Gate: p.gate, AccessLog: p.accessLog, Routes: env.Routes,
	}
	if env.Config.InterceptHTTP {
		cfg.Intercepts = func(to netip.AddrPort) bool { return steerable(to, env.Config.InterceptedPorts()) }
	}
	if env.Cluster != nil {
		cfg.Peers, cfg.Mode = env.Cluster.Link(cluster.FrontHTTP), env.Mode
	}
	return cfg
}

func originsOf(setup *config.HTTPSetup) (origins []web.Origin) {
	for _, s := range setup.Sites {
		origins = append(origins, web.Origin{
			Host: s.Host, Prefix: s.Prefix, URL: s.Base, Roots: s.Roots, Edges: s.EdgeHosts, OfferHeld: s.OfferHeld,
			IgnoreQuery: s.IgnoreQuery, IgnorePath: s.IgnorePath, IgnoreCookies: s.IgnoreCookies,
			ConnectTo: s.ConnectTo, ForwardedFor: s.ForwardedFor, Allow: s.Allow,
		})
	}
	return origins
}

func interceptedOf(setup *config.HTTPSetup) (hosts []web.Intercepted) {
	for _, h := range setup.Intercepted {
		hosts = append(hosts, web.Intercepted{Host: h.Host, IgnoreQuery: h.IgnoreQuery, IgnorePath: h.IgnorePath, IgnoreCookies: h.IgnoreCookies})
	}
	return hosts
}

// steerable reports whether interception takes a viewer's connection to an address.
func steerable(to netip.AddrPort, ports []uint16) bool {
	port := to.Port()
	return slices.Contains(ports, port) && to.Addr().IsGlobalUnicast() && !config.Port(netip.AddrPortFrom(netip.IPv4Unspecified(), port)).ReachedAt(to)
}

func (p *proxy) intercept() error {
	cfg := p.env.Config
	err := cfg.EnterLAN(func() error {
		steered, err := intercept.ListenPort(cfg.LAN[0], cfg.InterceptPort, p.env.Log, p.env.Warnings, cfg.InterceptedPorts()...)
		if err == nil {
			p.steered = steered
		}
		return err
	})
	if err != nil {
		return cfg.Blame("intercept_http", err)
	}
	p.env.SetBypass(p.steered)
	p.serve(p.steered, nil)
	p.interfaces, err = p.env.Attach(p.steered.SetInterfaces)
	return err
}

func (p *proxy) serve(listener net.Listener, secure *tls.Config) {
	p.servers.Go(func() {
		err := p.web.Serve(listener, secure)
		p.env.Fail(fmt.Errorf("the HTTP front on %s has stopped: %w", listener.Addr(), cmp.Or(err, net.ErrClosed)))
	})
}

func (p *proxy) Reload(next config.Config) (adapter.Pending, error) {
	setup, err := next.SetUpHTTP(p.own)
	if err != nil {
		return nil, err
	}
	access, err := p.reloadAccess(next, setup.Certificates)
	if err != nil {
		return nil, err
	}
	move := adapter.Unchanged
	if p.interfaces != nil {
		if move, err = p.interfaces.Reload(next); err != nil {
			return nil, errors.Join(err, access(false))
		}
	}
	return func(commit bool) error {
		if !commit {
			return errors.Join(access(false), move(false))
		}
		p.setup.Store(&setup)
		return errors.Join(access(true), move(true), p.web.SetOrigins(originsOf(&setup), interceptedOf(&setup)))
	}, nil
}

func (p *proxy) PassThrough(on bool) {
	p.web.PassThrough(on)
	if p.steered != nil {
		p.steered.PassThrough(on)
	}
}

func (p *proxy) LeaveAlone(networks []netip.Prefix) {
	p.web.LeaveAlone(networks)
	if p.steered != nil {
		p.steered.LeaveAlone(networks)
	}
}

func (p *proxy) Purge(id string) bool { return p.web.Purge(id) }

func (p *proxy) Announce(e *zerolog.Event) {
	cfg := p.env.Config
	if cfg.HasLAN() {
		e.Bool("intercept_http", cfg.InterceptHTTP)
	}
	if cfg.InterceptHTTP {
		e.Uints16("intercepted_ports", cfg.InterceptedPorts())
	}
	for _, port := range p.ports {
		e.Stringer(port.Key, port.socket.Addr())
		if port.Key == "http" {
			e.Bool("tls", port.TLS)
		}
	}
}

func (p *proxy) Close() error {
	defer p.accessLog.Close()
	defer p.servers.Wait()
	var errs []error
	if p.steered != nil {
		errs = append(errs, p.steered.Close())
	}
	if p.web != nil {
		p.last.Store(new(p.web.Stats()))
		errs = append(errs, p.web.Close())
	}
	if p.stopWatching != nil {
		p.stopWatching()
	}
	for _, port := range p.ports {
		errs = append(errs, port.socket.Close())
	}
	// The proxy closes the listeners that it serves.
	return errors.Join(slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, net.ErrClosed) })...)
}
