package gateway

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"slwcache/internal/doctor"
	"slwcache/internal/guide"
)

// inForce is all that a reload replaces. It does not change once it is stored.
type inForce struct {
	cfg         Config
	token       string
	certificate *tls.Certificate // nil: plain HTTP
	guide       *guide.Guide     // nil without a proxy

	reloads       uint64
	refusal       string
	restartNeeded []string
}

// Reload puts what read returns in force, and keeps the cache. On an error, which
// Status shows too, nothing has changed. Settings that need a restart stay as
// they are, and Status lists them.
func (g *Gateway) Reload(read func() (Config, error)) error {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	next, err := read()
	if err == nil {
		err = g.reload(next.withDefaults())
	}
	now := *g.now.Load()
	if err != nil {
		now.refusal = err.Error()
		g.now.Store(&now)
		g.log.Error().Err(err).Msg("reload refused; the old settings stay in force")
		return err
	}
	g.log.Info().Msg("reloaded")
	if len(now.restartNeeded) > 0 {
		g.log.Warn().Strs("keys", now.restartNeeded).Msg("these changes take effect at the next restart")
	}
	return nil
}

func (g *Gateway) reload(wanted Config) error {
	if g.running.Err() != nil {
		return errors.New("the gateway has stopped")
	}
	// What waits for a restart is checked too, so that the restart will work.
	if err := wanted.Check(); err != nil {
		return err
	}
	old := g.now.Load()
	next := &inForce{reloads: old.reloads + 1}
	next.cfg, next.restartNeeded = old.cfg.updated(wanted)
	if err := next.cfg.Validate(); err != nil {
		return fmt.Errorf("without the changes that need a restart: %w", err)
	}
	setup, err := g.readFiles(next, old)
	if err == nil {
		err = g.rewire(old.cfg, next.cfg, setup)
	}
	if err != nil {
		next.closeGuideUnless(old)
		return err
	}

	g.now.Store(next)
	old.closeGuideUnless(next)
	g.gate.set(next.cfg.LogLevel)
	if !slices.Equal(next.cfg.LeaveAlone, old.cfg.LeaveAlone) {
		for _, s := range g.steerers {
			s.LeaveAlone(next.cfg.LeaveAlone)
		}
	}
	if next.cfg.PassThrough != old.cfg.PassThrough {
		g.PassThrough(next.cfg.PassThrough)
	}
	next.cfg.Warn(g.log)
	return nil
}

func (f *inForce) closeGuideUnless(user *inForce) {
	if f.guide != nil && f.guide != user.guide {
		f.guide.Close()
	}
}

// updated returns c with what a reload can take from next, and the keys of the changes that it cannot.
func (c Config) updated(next Config) (_ Config, restartNeeded []string) {
	// A reload changes a front's settings, but neither opens nor closes one.
	lan, reverse := c.hasLAN() == next.hasLAN(), (c.HTTP == "") == (next.HTTP == "")
	secure := (c.TLSCert == "") == (next.TLSCert == "")
	schedule := c.proxies() && next.proxies()
	frozen := map[string]bool{
		"lan": !lan, "tls_cert": !secure, "tls_key": !secure,
		"guide": !schedule, "guide_zone": !schedule, "guide_slot": !schedule, "guide_names": !schedule,
	}
	if reverse {
		c.Origins = next.Origins
	}
	c.Intercepted, c.places = next.Intercepted, next.places
	old, wanted := c, next.settings()
	for i, s := range c.settings() {
		if s.reloads && !frozen[s.key] {
			s.take(wanted[i].value)
		} else if old.changes(s.key, next) {
			restartNeeded = append(restartNeeded, s.key)
		}
	}
	return c, restartNeeded
}

// readFiles fills next from the files that its settings name. It is Start's too, with an empty old.
func (g *Gateway) readFiles(next, old *inForce) (setup httpSetup, err error) {
	cfg := next.cfg
	if next.token, err = cfg.readToken(); err != nil {
		return setup, err
	}
	if cfg.servesHTTP() {
		if setup, err = cfg.setUpHTTP(g.ownPort()); err != nil {
			return setup, err
		}
		next.certificate = setup.certificate
	}
	// A guide from a URL refreshes itself, and a new one would be empty while its server is down.
	if old.guide != nil && isURL(cfg.Guide) && cfg.sameGuide(old.cfg) {
		next.guide = old.guide
	} else if cfg.proxies() {
		next.guide, err = cfg.openGuide(g.running, g.log)
	}
	return setup, err
}

// rewire makes the changes that can fail, and undoes them if one does.
func (g *Gateway) rewire(old, next Config, setup httpSetup) error {
	moved := !slices.Equal(old.LAN, next.LAN)
	var err error
	if moved {
		err = g.cfg.EnterLAN(func() error { return g.setInterfaces(next) })
	}
	if err == nil && g.proxy != nil {
		err = g.proxy.SetOrigins(setup.proxy.Origins, setup.proxy.IgnoreQuery)
	}
	if err != nil && moved {
		if stuck := g.cfg.EnterLAN(func() error { return g.attach(old.LAN) }); stuck != nil {
			return fmt.Errorf("%w; and the old interfaces could not be restored: %w", err, stuck)
		}
	}
	return err
}

// setInterfaces attaches to the new interfaces before it leaves any: leaving one
// cuts its connections, which could not be undone.
func (g *Gateway) setInterfaces(next Config) error {
	both := slices.Compact(slices.Sorted(slices.Values(slices.Concat(g.now.Load().cfg.LAN, next.LAN))))
	for _, names := range [][]string{both, next.LAN} {
		if err := g.attach(names); err != nil {
			return next.places.blame("lan", err)
		}
	}
	doctor.AtStart(next.LAN, next.InterceptHTTP, g.log)
	return nil
}

func (g *Gateway) attach(names []string) error {
	if err := g.lan.SetInterfaces(names); err != nil || g.steered == nil {
		return err
	}
	return g.steered.SetInterfaces(names)
}
