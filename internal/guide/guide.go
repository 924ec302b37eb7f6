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

	"slwcache/internal/feed"
	"slwcache/internal/redact"
	"slwcache/internal/tv"
)

// DefaultSlot is the length of a programme where the guide has none.
const DefaultSlot = 30 * time.Minute

// Options are a guide's settings. The zero value works.
type Options struct {
	Zone    *time.Location    // of times written without one; nil is UTC
	Slot    time.Duration     // 0 is DefaultSlot
	Refresh time.Duration     // 0 is an hour
	Names   map[string]string // a stream's path, or a folder above it, to an XMLTV id; * is any element
	Log     zerolog.Logger
}

// Guide is safe for concurrent use.
type Guide struct {
	options Options
	feed    *feed.Feed // nil with only slots
	current atomic.Pointer[listing]
}

// Open reads the guide at location, a file or an http(s) URL, and refreshes it
// until ctx ends or Close is called. With "" there are only slots. A file with
// nothing usable is an error; a bad answer from a URL is logged, since the server may recover.
func Open(ctx context.Context, location string, o Options) (*Guide, error) {
	if o.Slot < 0 || o.Refresh < 0 {
		return nil, fmt.Errorf("guide: slot (%v) and refresh (%v) must not be negative", o.Slot, o.Refresh)
	}
	g := &Guide{options: o.withDefaults()}
	g.current.Store(&listing{})
	if location == "" {
		return g, nil
	}
	var err error
	g.feed, err = feed.Open(ctx, feed.Config{
		Kind: "guide", Without: "using fixed slots", Location: location, Refresh: o.Refresh, MaxBytes: maxBytes, Log: o.Log, Parse: g.parse,
	})
	if err != nil {
		return nil, err
	}
	return g, nil
}

func (o Options) withDefaults() Options {
	o.Zone = cmp.Or(o.Zone, time.UTC)
	o.Slot = cmp.Or(o.Slot, DefaultSlot)
	names := make(map[string]string, len(o.Names))
	for path, id := range o.Names {
		names[strings.Trim(path, "/")] = id
	}
	o.Names = names
	return o
}

// Close ends the refreshing. At goes on answering from the last guide.
func (g *Guide) Close() {
	if g.feed != nil {
		g.feed.Close()
	}
}

// At returns, in UTC, the programme with start <= t < end on the stream at path,
// which is unescaped and has no query. One guide's answers never overlap.
func (g *Guide) At(path string, t time.Time) (start, end time.Time) {
	return g.current.Load().find(path, g.options.Names).at(t.UTC(), g.options.Slot)
}

// Empty reports whether there are only slots.
func (g *Guide) Empty() bool { return len(g.current.Load().channels) == 0 }

// AtListed is At for a channel of a list.
func (g *Guide) AtListed(c tv.Listing, t time.Time) (start, end time.Time) {
	l := g.current.Load()
	return l.channels[l.idOfListed(c, g.options.Names)].at(t.UTC(), g.options.Slot)
}

func (g *Guide) parse(f *feed.File) (use func(zerolog.Logger), err error) {
	doc, err := parse(f, g.options.Zone, defaultLimits)
	if err != nil {
		return nil, err
	}
	return func(log zerolog.Logger) {
		l := newListing(doc)
		g.current.Store(l)
		log.Info().Int("channels", len(l.channels)).Int("programmes", doc.count).Msg("read the guide")
		for path, id := range g.options.Names {
			if l.channels[id] == nil {
				log.Warn().Str("path", redact.URL(path)).Str("id", id).Msg("the guide has no programmes for this id; using fixed slots")
			}
		}
	}, nil
}
