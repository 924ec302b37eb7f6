// Package gateway puts a running gateway together from its config.
package gateway

import (
	"cmp"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/redirect"
)

// Gateway is a running cache. It is safe for concurrent use.
type Gateway struct {
	cfg     Config
	started time.Time
	front   *redirect.Front
	admin   *admin.Server // nil without an admin port
	close   func() error
}

// Start attaches a gateway in the calling thread's network namespace. When it
// fails it leaves nothing behind.
func Start(cfg Config, log zerolog.Logger) (*Gateway, error) {
	cfg.Datapath = cmp.Or(cfg.Datapath, DefaultDatapath)
	cfg.Policy = cmp.Or(cfg.Policy, DefaultPolicy)
	cfg.Memory = cmp.Or(cfg.Memory, DefaultMemory)
	g := &Gateway{cfg: cfg, started: time.Now()}
	g.close = sync.OnceValue(g.stop)

	if err := g.open(log); err != nil {
		if g.cfg.AdminListener != nil {
			g.cfg.AdminListener.Close()
		}
		return nil, err
	}
	return g, nil
}

func (g *Gateway) open(log zerolog.Logger) (err error) {
	cfg := &g.cfg
	if err := cfg.Validate(); err != nil {
		return err
	}
	// The port comes first, so that a start that cannot succeed never touches traffic.
	if cfg.AdminListener == nil && cfg.Admin != "" {
		if cfg.AdminListener, err = admin.Listen(cfg.Admin); err != nil {
			return err
		}
	}
	engine := redirect.Config{Memory: cfg.Memory - cfg.records(), Policy: cfg.Policy, Log: log}
	if g.front, err = redirect.Attach(cfg.LAN, cfg.Datapath, engine); err != nil {
		return err
	}
	if cfg.AdminListener != nil {
		g.admin = admin.Serve(cfg.AdminListener, g.Status, log)
	}
	return nil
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
	status := StatusOf(g.front.Datapath(), g.cfg.Policy, g.front.Stats())
	status.LAN, status.MemoryLimit = g.cfg.LAN, g.cfg.Memory
	status.UptimeSeconds = time.Since(g.started).Seconds()
	return status
}

// Done is closed once the gateway no longer caches. It must still be closed.
func (g *Gateway) Done() <-chan struct{} { return g.front.Done() }

// Err says why the gateway stopped by itself, and is otherwise nil.
func (g *Gateway) Err() error { return g.front.Err() }

// Close detaches the gateway; traffic flows on. Its error includes Err. It may
// be called again.
func (g *Gateway) Close() error { return g.close() }

func (g *Gateway) stop() error {
	var err error
	if g.admin != nil {
		err = g.admin.Close()
	}
	return errors.Join(err, g.front.Close())
}
