// Package gateway starts, reloads and stops the fronts that a config asks for,
// and gives them what they share: the cache, the cluster and the admin port.
package gateway

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cache"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/doctor"
	"slwcache/internal/front"
	"slwcache/internal/front/adapter"
	"slwcache/internal/front/adapter/httpfront"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/internal/front/adapter/rtspfront"
	"slwcache/internal/front/adapter/tvfront"
	"slwcache/internal/units"
	"slwcache/internal/version"
)

// kinds is every front, in the order of starting. The first offers its channels to the others. RTSP takes its port only then,
// so it comes before anything is attached to the LAN; HTTP intercepts behind the LAN's programs.
var kinds = []adapter.Kind{tvfront.Kind, rtspfront.Kind, lanfront.Kind, httpfront.Kind}

// Gateway is a running cache. It is safe for concurrent use.
type Gateway struct {
	env     adapter.Env
	fronts  []adapter.Front
	admin   *admin.Server // nil without an admin port
	gate    *logGate
	started time.Time

	now       atomic.Pointer[inForce]
	reloading sync.Mutex // guards stores to now
	passing   atomic.Bool
	switching sync.Mutex // keeps passing and the fronts in step

	aliases   aliases
	reporting sync.Mutex // guards aliases

	estimator   estimator
	lastCluster atomic.Pointer[cluster.Status] // from before leaving it

	running context.Context
	halt    context.CancelCauseFunc
	close   func() error
}

// Start attaches a gateway in the calling thread's network namespace. When it
// fails it leaves nothing behind.
func Start(cfg config.Config, log zerolog.Logger) (*Gateway, error) {
	cfg = cfg.WithDefaults()
	if cfg.EnterLAN == nil {
		cfg.EnterLAN = func(attach func() error) error { return attach() }
	}
	g := &Gateway{started: time.Now()}
	log, g.gate = gated(log, cfg.LogLevel)
	g.running, g.halt = context.WithCancelCause(context.Background())
	g.env = adapter.Env{Config: cfg, Log: log, Warnings: front.NewWarnings(log, time.Now), Guide: g.guide, Programme: g.programme, Fail: g.halt}
	g.now.Store(&inForce{cfg: cfg})
	g.passing.Store(cfg.PassThrough)
	g.close = sync.OnceValue(g.stop)

	err := g.open()
	if err == nil {
		err = g.start()
	}
	if err != nil {
		if port := g.env.Config.AdminListener; port != nil {
			port.Close()
		}
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// open takes ports and reads files, so that a start that cannot succeed never touches traffic.
func (g *Gateway) open() error {
	env, cfg := &g.env, &g.env.Config
	err := cfg.Validate()
	if err == nil && cfg.AdminListener == nil && cfg.Admin != "" {
		cfg.AdminListener, err = admin.Listen(cfg.Admin, cfg.AdminTokenFile != "")
	}
	if err == nil && cfg.Budget().Shared > 0 {
		env.Cache, err = cache.Open(cfg.Budget().Shared)
	}
	if err != nil {
		return err
	}
	env.Mode, _ = cfg.Mode() // Validate has tried both
	env.Zone, _ = cfg.Zone()
	for _, kind := range g.wanted() {
		f, err := kind.Open(env)
		if err != nil {
			return err
		}
		g.fronts = append(g.fronts, f)
	}
	return g.readFiles(g.now.Load(), new(inForce))
}

func (g *Gateway) wanted() []adapter.Kind {
	return slices.DeleteFunc(slices.Clone(kinds), func(k adapter.Kind) bool { return !k.Wanted(g.env.Config) })
}

func (g *Gateway) start() error {
	env, cfg := &g.env, g.env.Config
	if err := g.joinCluster(); err != nil {
		return err
	}
	if env.Cache != nil {
		env.Timelines = env.NewPool(env.Cache)
	}
	for _, f := range g.fronts {
		if err := f.Start(); err != nil {
			return err
		}
	}
	g.examineLAN(cfg)
	if cfg.AdminListener != nil {
		token := func() string { return g.now.Load().token }
		shown := func(id string) string { return redactID(id, g.now.Load().cfg.Secrets()) }
		g.admin = admin.Serve(cfg.AdminListener, g, admin.Options{Token: token, RedactID: shown, Version: version.String(), Log: env.Log})
	}
	return nil
}

// examineLAN logs what about the interfaces needs an operator's eye.
func (g *Gateway) examineLAN(cfg config.Config) {
	if cfg.HasLAN() {
		_ = g.env.Config.EnterLAN(func() error { // the fronts have just entered it
			doctor.AtStart(cfg.LAN, cfg.InterceptHTTP, g.env.Log)
			return nil
		})
	}
}

// Announce logs what the gateway serves, and where.
func (g *Gateway) Announce() {
	s := g.Status()
	event := g.env.Log.Info().Str("datapath", s.Datapath).Str("policy", s.Policy).Str("memory", units.Bytes(s.MemoryLimit))
	for _, f := range g.fronts {
		f.Announce(event)
	}
	if s.Cluster != nil {
		event.Stringer("cluster", g.ClusterAddr()).Str("cluster_name", s.Cluster.Name).Str("cluster_mode", s.Cluster.ModeName)
	}
	if addr := g.AdminAddr(); addr != nil {
		event.Stringer("admin", addr)
	}
	event.Msg("caching")
}

// Log is the logger that Start was given, at the level now in force.
func (g *Gateway) Log() zerolog.Logger { return g.env.Log }

// AdminAddr is where the admin port listens, or nil if there is none.
func (g *Gateway) AdminAddr() net.Addr {
	if g.admin == nil {
		return nil
	}
	return g.env.Config.AdminListener.Addr()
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
	cause := g.Err()
	errs := []error{cause, g.leaveCluster()}
	if g.admin != nil {
		errs = append(errs, g.admin.Close())
	}
	for _, f := range slices.Backward(g.fronts) {
		if err := f.Close(); !errors.Is(err, cause) { // a front may repeat it
			errs = append(errs, err)
		}
	}
	if g.env.Cache != nil {
		errs = append(errs, g.env.Cache.Close())
	}
	return errors.Join(errs...)
}
