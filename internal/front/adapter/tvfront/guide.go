package tvfront

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/config"
	"slwcache/internal/guide"
	"slwcache/internal/tv"
	"slwcache/internal/tv/routes"
)

// listGuide is the guide that the list names, for a gateway without --guide.
type listGuide struct {
	current atomic.Pointer[guide.Guide] // nil: none
	changed chan struct{}               // has an element after the list or the settings have
	stop    context.CancelFunc          // nil until Start
	running sync.WaitGroup
}

func (g *listGuide) review() {
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

func (g *listGuide) close() {
	if g.stop != nil {
		g.stop()
		g.running.Wait()
	}
}

// followGuide keeps open whichever guide the list names, so that a slow one holds up nothing.
func (f *relay) followGuide(ctx context.Context) {
	use := func(next *guide.Guide) {
		if old := f.ownGuide.current.Swap(next); old != nil {
			old.Close()
		}
	}
	defer use(nil)
	var opened config.Config
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.ownGuide.changed:
		}
		now := f.now.Load()
		wanted := now.cfg
		if wanted.Guide = now.list.Guide(); now.cfg.Guide != "" || wanted.Guide == "" {
			opened = config.Config{}
			use(nil)
		} else if !wanted.KeepsGuide(opened) {
			next, err := wanted.OpenGuide(ctx, f.env.Log)
			if err != nil {
				f.env.Log.Warn().Err(err).Msg("cannot use the guide that the list names")
			}
			opened = wanted
			use(next)
		}
	}
}

// guide returns the one in force, which may be empty, and whether any is named.
func (f *relay) guide() (g *guide.Guide, named bool) {
	now := f.now.Load()
	return cmp.Or(f.ownGuide.current.Load(), f.env.Guide()), now.cfg.Guide != "" || now.list.Guide() != ""
}

// programmes answers for the paths that the tuner gives its timelines, and leaves the rest to others.
func (f *relay) programmes(others func(string, time.Time) (start, end time.Time)) func(string, time.Time) (start, end time.Time) {
	return func(path string, t time.Time) (start, end time.Time) {
		id, ours := strings.CutPrefix(path, routes.Prefix)
		if !ours {
			return others(path, t)
		}
		listing, found := f.list().Find(id)
		if !found || cmp.Or(listing.GuideID, listing.ID) != id {
			listing = tv.Listing{ID: id, GuideID: id}
		}
		g, _ := f.guide()
		return g.AtListed(listing, t)
	}
}
