// Package gateway puts a running gateway together from its config.
package gateway

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/doctor"
	"slwcache/internal/intercept"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp"
	"slwcache/internal/version"
	"slwcache/internal/web"
	"slwcache/redirect"
)

// Gateway is a running cache. It is safe for concurrent use.
type Gateway struct {
	cfg      Config // as at the start; now has what reloads have made of it
	log      zerolog.Logger
	gate     *logGate
	started  time.Time
	lan      *redirect.Front    // nil without a LAN
	steered  intercept.Listener // nil without interception
	proxy    *web.Proxy         // nil without an HTTP front
	httpPort net.Listener       // nil without a reverse proxy
	rtsp     *rtsp.Proxy        // nil without an RTSP front

	// Nil outside a cluster. A front's Neighbours must then stay unset: a nil
	// *cluster.Link in an interface is not nil.
	cluster *cluster.Cluster
	mode    timeshift.Mode

	// From before these parts closed, which empties them.
	lastHTTP    atomic.Pointer[web.Stats]
	lastRTSP    atomic.Pointer[rtsp.Stats]
	lastCluster atomic.Pointer[cluster.Status]

	now       atomic.Pointer[inForce]
	reloading sync.Mutex // guards stores to now
	steerers  []steerer
	stores    []store
	passing   atomic.Bool
	switching sync.Mutex // keeps passing and the steerers in step

	estimator estimator

	parts   []io.Closer // in the order of their opening
	fronts  sync.WaitGroup
	running context.Context
	halt    context.CancelCauseFunc
	close   func() error
}

// Start attaches a gateway in the calling thread's network namespace. When it
// fails it leaves nothing behind.
func Start(cfg Config, log zerolog.Logger) (*Gateway, error) {
	if cfg.EnterLAN == nil {
		cfg.EnterLAN = func(attach func() error) error { return attach() }
	}
	g := &Gateway{cfg: cfg.withDefaults(), started: time.Now()}
	g.log, g.gate = gated(log, cfg.LogLevel)
	g.now.Store(&inForce{cfg: g.cfg})
	g.passing.Store(cfg.PassThrough)
	g.running, g.halt = context.WithCancelCause(context.Background())
	g.close = sync.OnceValue(g.stop)

	if err := g.open(); err != nil {
		if g.cfg.AdminListener != nil {
			g.cfg.AdminListener.Close()
		}
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Gateway) open() error {
	cfg := &g.cfg
	if err := cfg.Validate(); err != nil {
		return err
	}
	// Ports and files come first, so that a start that cannot succeed never touches traffic.
	if err := g.openPorts(); err != nil {
		return err
	}
	setup, err := g.readFiles(g.now.Load(), new(inForce))
	if err == nil && cfg.Cluster != "" {
		err = g.openCluster()
	}
	if err == nil && cfg.proxies() {
		err = g.openProxies(setup)
	}
	if err == nil && cfg.hasLAN() {
		err = cfg.EnterLAN(g.openLAN)
	}
	if err == nil && cfg.AdminListener != nil {
		token := func() string { return g.now.Load().token }
		g.parts = append(g.parts, admin.Serve(cfg.AdminListener, g, admin.Options{Token: token, Version: version.String(), Log: g.log}))
	}
	return err
}

func (g *Gateway) openPorts() (err error) {
	cfg := &g.cfg
	if cfg.AdminListener == nil && cfg.Admin != "" {
		if cfg.AdminListener, err = admin.Listen(cfg.Admin, cfg.AdminTokenFile != ""); err != nil {
			return err
		}
	}
	if cfg.HTTP != "" {
		if g.httpPort, err = net.Listen("tcp", cfg.HTTP); err != nil {
			return cfg.places.blame("http", err)
		}
		g.parts = append(g.parts, g.httpPort)
	}
	return nil
}

func (g *Gateway) openProxies(setup httpSetup) error {
	playseek, err := g.cfg.playseekZone()
	if err == nil && g.cfg.servesHTTP() {
		err = g.openHTTP(setup.proxy, playseek)
	}
	if err == nil && g.cfg.RTSP != "" {
		err = g.openRTSP(playseek)
	}
	return err
}

func (g *Gateway) openLAN() (err error) {
	cfg := &g.cfg
	engine := redirect.Config{Memory: cfg.lanPart() - cfg.records(), Policy: cfg.Policy, Log: g.log}
	if g.cluster != nil {
		engine.Neighbours, engine.Copies = g.cluster.Link(cluster.FrontPPSPP), copiesIn(g.mode)
	}
	if g.lan, err = redirect.Attach(cfg.LAN[0], cfg.Datapath, engine); err != nil {
		return err
	}
	g.parts = append(g.parts, g.lan)
	g.keep(g.lan)
	g.fronts.Go(func() {
		<-g.lan.Done()
		g.halt(g.lan.Err())
	})
	if cfg.InterceptHTTP {
		if g.steered, err = intercept.ListenPort(cfg.LAN[0], cfg.InterceptPort, g.log); err != nil {
			return cfg.places.blame("intercept_http", err)
		}
		g.parts = append(g.parts, g.steered)
		g.steer(g.steered)
		g.serve(g.steered, nil)
	}
	if len(cfg.LAN) > 1 {
		if err := g.attach(cfg.LAN); err != nil {
			return err
		}
	}
	doctor.AtStart(cfg.LAN, cfg.InterceptHTTP, g.log)
	return nil
}

// Log is the logger that Start was given, at the level now in force.
func (g *Gateway) Log() zerolog.Logger { return g.log }

// AdminAddr is where the admin port listens, or nil if there is none.
func (g *Gateway) AdminAddr() net.Addr {
	if g.cfg.AdminListener == nil {
		return nil
	}
	return g.cfg.AdminListener.Addr()
}

// Done is closed once any front no longer caches. The gateway must still be closed.
func (g *Gateway) Done() <-chan struct{} { return g.running.Done() }

// Err says why the gateway stopped by itself, and is otherwise nil.
func (g *Gateway) Err() error {
	if err := context.Cause(g.running); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// Close detaches the gateway; the LAN's traffic flows on. Its error includes
// Err. It may be called again.
func (g *Gateway) Close() error { return g.close() }

func (g *Gateway) stop() error {
	g.halt(nil)
	g.reloading.Lock()
	defer g.reloading.Unlock()
	defer g.now.Load().closeGuideUnless(new(inForce))
	if g.proxy != nil {
		g.lastHTTP.Store(new(g.proxy.Stats()))
	}
	if g.rtsp != nil {
		g.lastRTSP.Store(new(g.rtsp.Stats()))
	}
	cause := g.Err()
	errs := []error{cause, g.leaveCluster()}
	for _, part := range slices.Backward(g.parts) {
		// The proxy closes the listeners that it serves, and the LAN repeats the cause.
		if err := part.Close(); !errors.Is(err, net.ErrClosed) && !errors.Is(err, cause) {
			errs = append(errs, err)
		}
	}
	g.fronts.Wait()
	return errors.Join(errs...)
}
