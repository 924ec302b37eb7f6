package gateway

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"slwcache/internal/config"
	"slwcache/internal/front/adapter"
	"slwcache/internal/guide"
	"slwcache/internal/redact"
)

// inForce is all that a reload replaces. It does not change once it is stored.
type inForce struct {
	cfg   config.Config
	token string
	guide *guide.Guide // nil without a proxy

	reloads       uint64
	refusal       string
	restartNeeded []string
}

// Reload puts what read returns in force, and keeps the cache. On an error, which
// Status shows too, nothing has changed. Settings that need a restart stay as
// they are, and Status lists them.
func (g *Gateway) Reload(read func() (config.Config, error)) error {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	next, err := read()
	if err == nil {
		err = g.reload(next.WithDefaults())
	}
	now := *g.now.Load()
	if err != nil {
		g.reopen()
		now.refusal = redact.URLs(err.Error())
		g.now.Store(&now)
		g.env.Log.Error().Str("error", now.refusal).Msg("reload refused; the old settings stay in force")
		return err
	}
	g.env.Log.Info().Msg("reloaded")
	if len(now.restartNeeded) > 0 {
		g.env.Log.Warn().Strs("keys", now.restartNeeded).Msg("these changes take effect at the next restart")
	}
	return nil
}

// reopen follows a rotation of the logs, as a reload that succeeds does by itself.
func (g *Gateway) reopen() {
	for _, f := range g.fronts {
		if r, ok := f.(adapter.Reopener); ok {
			r.Reopen()
		}
	}
}

func (g *Gateway) reload(wanted config.Config) error {
	if g.running.Err() != nil {
		return errors.New("the gateway has stopped")
	}
	// What waits for a restart is checked too, so that the restart will work.
	if err := wanted.Check(); err != nil {
		return err
	}
	old := g.now.Load()
	next := &inForce{reloads: old.reloads + 1}
	next.cfg, next.restartNeeded = old.cfg.Updated(wanted)
	if err := next.cfg.Validate(); err != nil {
		return fmt.Errorf("without the changes that need a restart: %w", err)
	}
	err := g.readFiles(next, old)
	if err == nil {
		err = g.reloadFronts(next.cfg)
	}
	if err != nil {
		next.closeGuideUnless(old)
		return err
	}

	g.now.Store(next)
	old.closeGuideUnless(next)
	g.gate.set(next.cfg.LogLevel)
	if !slices.Equal(next.cfg.LeaveAlone, old.cfg.LeaveAlone) {
		for _, f := range g.fronts {
			f.LeaveAlone(next.cfg.LeaveAlone)
		}
	}
	if !slices.Equal(next.cfg.LAN, old.cfg.LAN) {
		g.examineLAN(next.cfg)
	}
	if next.cfg.PassThrough != old.cfg.PassThrough {
		g.PassThrough(next.cfg.PassThrough)
	}
	next.cfg.Warn(g.env.Log)
	return nil
}

func (f *inForce) closeGuideUnless(user *inForce) {
	if f.guide != nil && f.guide != user.guide {
		f.guide.Close()
	}
}

// readFiles fills next from the files that its settings name. It is Start's too, with an empty old.
func (g *Gateway) readFiles(next, old *inForce) (err error) {
	next.token, err = next.cfg.ReadToken()
	switch {
	case err != nil:
	case next.cfg.KeepsGuide(old.cfg):
		next.guide = old.guide
	case next.cfg.HasProxy():
		next.guide, err = next.cfg.OpenGuide(g.running, g.env.Log)
	}
	return err
}

func (g *Gateway) guide() *guide.Guide { return g.now.Load().guide }

func (g *Gateway) programme(path string, t time.Time) (start, end time.Time) {
	return g.guide().At(path, t)
}

// reloadFronts changes every front, or none.
func (g *Gateway) reloadFronts(next config.Config) error {
	var refusal error
	var pending []adapter.Pending
	for _, f := range g.fronts {
		p, err := f.Reload(next)
		if err != nil {
			refusal = err
			break
		}
		pending = append(pending, p)
	}
	errs := []error{refusal}
	for _, finish := range pending {
		errs = append(errs, finish(refusal == nil))
	}
	return errors.Join(errs...)
}
