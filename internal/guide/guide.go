// Package guide tells which programme a stream shows at a given time, from an
// XMLTV guide, or from fixed slots where the guide says nothing.
package guide

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/redact"
)

const (
	// DefaultSlot is the length of a programme where the guide has none.
	DefaultSlot = 30 * time.Minute
	// DefaultRefresh is the time between two readings of the guide.
	DefaultRefresh = time.Hour

	retryAfter = time.Minute     // after a failed reading, unless Refresh is shorter
	startWait  = 5 * time.Second // how long a slow server may hold up Open
)

// Options are a guide's settings. The zero value works.
type Options struct {
	Zone    *time.Location    // of times written without one; nil is UTC
	Slot    time.Duration     // 0 is DefaultSlot
	Refresh time.Duration     // 0 is DefaultRefresh
	Names   map[string]string // a stream's path, or a folder above it, to an XMLTV id; * is any element
	Log     zerolog.Logger
}

// Guide is safe for concurrent use.
type Guide struct {
	options Options
	source  source
	current atomic.Pointer[listing]
	stop    context.CancelFunc
	stopped chan struct{}
}

// Open reads the guide at location, a file or an http(s) URL, and refreshes it
// until ctx ends or Close is called. With "" there are only slots. A bad file is
// an error; a bad answer from a URL is logged, since the server may recover.
func Open(ctx context.Context, location string, o Options) (*Guide, error) {
	if o.Slot < 0 || o.Refresh < 0 {
		return nil, fmt.Errorf("guide: slot (%v) and refresh (%v) must not be negative", o.Slot, o.Refresh)
	}
	src, err := parseSource(location)
	if err != nil {
		return nil, err
	}
	g := &Guide{options: o.withDefaults(), source: src, stopped: make(chan struct{})}
	g.current.Store(&listing{})
	ctx, g.stop = context.WithCancel(ctx)
	switch {
	case location == "":
		close(g.stopped)
	case src.url == "":
		if err := g.load(ctx); err != nil {
			g.stop()
			return nil, err
		}
		go g.keepFresh(ctx, g.options.Refresh)
	default:
		tried := make(chan struct{})
		go func() {
			wait := g.refresh(ctx)
			close(tried)
			g.keepFresh(ctx, wait)
		}()
		select {
		case <-tried:
		case <-time.After(startWait):
			o.Log.Warn().Str("guide", src.name).Msg("the guide is slow to arrive; using fixed slots until it does")
		}
	}
	return g, nil
}

func (o Options) withDefaults() Options {
	o.Zone = cmp.Or(o.Zone, time.UTC)
	o.Slot = cmp.Or(o.Slot, DefaultSlot)
	o.Refresh = cmp.Or(o.Refresh, DefaultRefresh)
	names := make(map[string]string, len(o.Names))
	for path, id := range o.Names {
		names[strings.Trim(path, "/")] = id
	}
	o.Names = names
	return o
}

// Close ends the refreshing. At goes on answering from the last guide.
func (g *Guide) Close() {
	g.stop()
	<-g.stopped
}

// At returns, in UTC, the programme with start <= t < end on the stream at path,
// which is unescaped and has no query. One guide's answers never overlap.
func (g *Guide) At(path string, t time.Time) (start, end time.Time) {
	return g.current.Load().find(path, g.options.Names).at(t.UTC(), g.options.Slot)
}

func (g *Guide) keepFresh(ctx context.Context, wait time.Duration) {
	defer close(g.stopped)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			wait = g.refresh(ctx)
		}
	}
}

// refresh returns how long to wait for the next one.
func (g *Guide) refresh(ctx context.Context) time.Duration {
	err := g.load(ctx)
	if err == nil || ctx.Err() != nil {
		return g.options.Refresh
	}
	fallback := "keeping the previous one"
	if len(g.current.Load().channels) == 0 {
		fallback = "using fixed slots"
	}
	g.options.Log.Warn().Err(err).Msg("cannot read the guide; " + fallback)
	return min(retryAfter, g.options.Refresh)
}

func (g *Guide) load(ctx context.Context) error {
	doc, err := g.source.read(ctx, g.options.Zone)
	if err != nil {
		return fmt.Errorf("guide %s: %w", g.source.name, err)
	}
	l := newListing(doc)
	g.current.Store(l)

	log := g.options.Log.With().Str("guide", g.source.name).Logger()
	log.Info().Int("channels", len(l.channels)).Int("programmes", doc.count).Msg("read the guide")
	if doc.backwards > 0 {
		log.Warn().Int("programmes", doc.backwards).Int("first_line", doc.firstBackwards).
			Msg("ignoring stop times that lie before their start")
	}
	for path, id := range g.options.Names {
		if l.channels[id] == nil {
			log.Warn().Str("path", redact.URL(path)).Str("id", id).Msg("the guide has no programmes for this id; using fixed slots")
		}
	}
	return nil
}
