// Package gateway puts a running gateway together from its config.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/hls"
	"slwcache/internal/intercept"
	"slwcache/internal/rtsp"
	"slwcache/internal/timeshift"
	"slwcache/redirect"
)

// NoDatapath is the status's data path when there is no LAN.
const NoDatapath = "none"

// Gateway is a running cache. It is safe for concurrent use.
type Gateway struct {
	cfg      Config
	started  time.Time
	lan      *redirect.Front // nil without a LAN
	proxy    *hls.Proxy      // nil without an HTTP front
	httpPort net.Listener    // nil without a reverse proxy
	rtsp     *rtsp.Proxy     // nil without an RTSP front

	// Nil outside a cluster. A front's Neighbours must then stay unset: a nil
	// *cluster.Link in an interface is not nil.
	cluster *cluster.Cluster
	mode    timeshift.Mode

	// From before these parts closed, which empties them.
	lastHTTP    atomic.Pointer[hls.Stats]
	lastRTSP    atomic.Pointer[rtsp.Stats]
	lastCluster atomic.Pointer[cluster.Status]

	parts   []io.Closer // in the order of their opening
	fronts  sync.WaitGroup
	running context.Context
	halt    context.CancelCauseFunc
	close   func() error
}

// Start attaches a gateway in the calling thread's network namespace. When it
// fails it leaves nothing behind.
func Start(cfg Config, log zerolog.Logger) (*Gateway, error) {
	cfg.Datapath = cmp.Or(cfg.Datapath, DefaultDatapath)
	cfg.Policy = cmp.Or(cfg.Policy, DefaultPolicy)
	cfg.Memory = cmp.Or(cfg.Memory, DefaultMemory)
	g := &Gateway{cfg: cfg, started: time.Now()}
	g.running, g.halt = context.WithCancelCause(context.Background())
	g.close = sync.OnceValue(g.stop)

	if err := g.open(log); err != nil {
		if g.cfg.AdminListener != nil {
			g.cfg.AdminListener.Close()
		}
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Gateway) open(log zerolog.Logger) (err error) {
	cfg := &g.cfg
	if err := cfg.Validate(); err != nil {
		return err
	}
	// The ports come first, so that a start that cannot succeed never touches traffic.
	if cfg.AdminListener == nil && cfg.Admin != "" {
		if cfg.AdminListener, err = admin.Listen(cfg.Admin, false); err != nil {
			return err
		}
	}
	if cfg.Cluster != "" {
		if err := g.openCluster(log); err != nil {
			return err
		}
	}
	if cfg.proxies() {
		if err := g.openProxies(log); err != nil {
			return err
		}
	}
	if cfg.hasLAN() {
		if cfg.EnterLAN == nil {
			cfg.EnterLAN = func(attach func() error) error { return attach() }
		}
		if err := cfg.EnterLAN(func() error { return g.openLAN(log) }); err != nil {
			return err
		}
	}
	if cfg.AdminListener != nil {
		g.parts = append(g.parts, admin.Serve(cfg.AdminListener, g, admin.Options{Log: log}))
	}
	return nil
}

func (g *Gateway) openProxies(log zerolog.Logger) error {
	times, err := g.cfg.openSchedule(g.running, log)
	if err != nil {
		return err
	}
	g.parts = append(g.parts, times)
	if g.cfg.servesHTTP() {
		if err := g.openHTTP(times, log); err != nil {
			return err
		}
	}
	if g.cfg.RTSP != "" {
		return g.openRTSP(times, log)
	}
	return nil
}

func (g *Gateway) openHTTP(times schedule, log zerolog.Logger) (err error) {
	var own ownPort
	if g.cfg.HTTP != "" {
		if g.httpPort, err = net.Listen("tcp", g.cfg.HTTP); err != nil {
			return g.cfg.lines.blame("http", err)
		}
		g.parts = append(g.parts, g.httpPort)
		own = ownPort(g.httpPort.Addr().(*net.TCPAddr).AddrPort())
	}
	setup, err := g.cfg.setUpHTTP(own)
	if err != nil {
		return err
	}
	setup.proxy.Log, setup.proxy.Zone, setup.proxy.Programme = log, times.playseek, times.guide.At
	if g.cluster != nil {
		setup.proxy.Neighbours, setup.proxy.Mode = g.cluster.Link(frontHTTP), g.mode
	}
	if g.proxy, err = hls.New(setup.proxy); err != nil {
		return err
	}
	g.parts = append(g.parts, g.proxy)
	if g.httpPort != nil {
		g.serve(g.httpPort, setup.tls)
	}
	return nil
}

func (g *Gateway) openLAN(log zerolog.Logger) (err error) {
	cfg := &g.cfg
	engine := redirect.Config{Memory: cfg.lanPart() - cfg.records(), Policy: cfg.Policy, Log: log}
	if g.cluster != nil {
		engine.Neighbours, engine.Copies = g.cluster.Link(frontPPSPP), copiesIn(g.mode)
	}
	if g.lan, err = redirect.Attach(cfg.LAN[0], cfg.Datapath, engine); err != nil {
		return err
	}
	g.parts = append(g.parts, g.lan)
	g.fronts.Go(func() {
		<-g.lan.Done()
		g.halt(g.lan.Err())
	})
	if !cfg.InterceptHTTP {
		return nil
	}
	steered, err := intercept.ListenPort(cfg.LAN[0], cfg.InterceptPort, log)
	if err != nil {
		return cfg.lines.blame("intercept_http", err)
	}
	g.parts = append(g.parts, steered)
	g.serve(steered, nil)
	return nil
}

func (g *Gateway) serve(listener net.Listener, secure *tls.Config) {
	g.fronts.Go(func() {
		err := g.proxy.Serve(listener, secure)
		g.halt(fmt.Errorf("the HTTP front on %s has stopped: %w", listener.Addr(), cmp.Or(err, net.ErrClosed)))
	})
}

// AdminAddr is where the admin port listens, or nil if there is none.
func (g *Gateway) AdminAddr() net.Addr {
	if g.cfg.AdminListener == nil {
		return nil
	}
	return g.cfg.AdminListener.Addr()
}

// Status is the gateway as it is now, or as Close left it.
func (g *Gateway) Status() admin.Status {
	status := StatusOf(NoDatapath, g.cfg.Policy, redirect.Stats{})
	if g.lan != nil {
		status = StatusOf(g.lan.Datapath(), g.cfg.Policy, g.lan.Stats())
	}
	if last := g.lastHTTP.Load(); last != nil {
		g.addHTTP(&status, *last)
	} else if g.proxy != nil {
		g.addHTTP(&status, g.proxy.Stats())
	}
	if last := g.lastRTSP.Load(); last != nil {
		g.addRTSP(&status, *last)
	} else if g.rtsp != nil {
		g.addRTSP(&status, g.rtsp.Stats())
	}
	if last := g.lastCluster.Load(); last != nil {
		g.addCluster(&status, *last)
	} else if g.cluster != nil {
		g.addCluster(&status, g.cluster.Status())
	}
	status.LAN, status.MemoryLimit = strings.Join(g.cfg.LAN, ","), g.cfg.Memory
	status.UptimeSeconds = time.Since(g.started).Seconds()
	return status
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
