// Package lanfront is the gateway's front for the PPSPP flows that cross the LAN's interfaces.
package lanfront

import (
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/front/adapter"
	"slwcache/internal/units"
	"slwcache/redirect"
	"slwcache/slw"
)

// Kind is the front of --lan.
var Kind = adapter.Kind{
	Name:   cluster.FrontPPSPP,
	Wanted: config.Config.HasLAN,
	Open:   func(env *adapter.Env) (adapter.Front, error) { return &lan{env: env}, nil },
}

type lan struct {
	*redirect.Front // nil until Start
	env             *adapter.Env
	interfaces      *adapter.Interfaces
	limits          limitWatch
	watcher         sync.WaitGroup
}

func (l *lan) Start() error {
	env, cfg := l.env, l.env.Config
	engine := redirect.Config{Memory: cfg.Budget().LAN - cfg.Budget().Records(), Policy: cfg.Policy, Log: env.Log, PassThrough: cfg.PassThrough, LeaveAlone: cfg.LeaveAlone}
	if env.Cluster != nil {
		engine.Neighbours, engine.Copies = env.Cluster.Link(cluster.FrontPPSPP), env.Mode.Replicas(slw.DefaultCopies)
	}
	err := cfg.EnterLAN(func() (err error) {
		l.Front, err = redirect.Attach(cfg.LAN[0], cfg.Datapath, engine)
		return err
	})
	if err != nil {
		return err
	}
	l.limits.warnings = env.Warnings
	l.watcher.Go(func() {
		l.limits.run(l.Done(), l.Stats)
		env.Fail(l.Err())
	})
	l.interfaces, err = env.Attach(l.SetInterfaces)
	return err
}

func (l *lan) Reload(next config.Config) (adapter.Pending, error) { return l.interfaces.Reload(next) }

func (l *lan) Report(status *admin.Status) {
	stats := l.Stats()
	l.limits.check(stats)
	stats.MemoryLimit = l.env.Config.Budget().LAN
	report(status, l.Datapath(), stats)
}

func (l *lan) Announce(e *zerolog.Event) {
	cfg := l.env.Config
	e.Str("lan", strings.Join(cfg.LAN, ","))
	if cfg.HasProxy() {
		e.Str("lan_memory", units.Bytes(cfg.Budget().LAN))
	}
}

func (l *lan) Close() error {
	if l.Front == nil {
		return nil
	}
	defer l.watcher.Wait()
	return l.Front.Close()
}
