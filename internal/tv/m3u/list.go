// Package m3u reads channel lists as providers write them, keeps them fresh, and writes ours.
package m3u

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/feed"
	"slwcache/internal/tv"
)

// Config says where a list is.
type Config struct {
	Location string        // a file, or an http(s) URL
	Refresh  time.Duration // 0 is an hour
	Log      zerolog.Logger
	Read     func() // if set, is called when a reading has come into force
}

// List is safe for concurrent use. A nil List has no channels.
type List struct {
	feed    *feed.Feed
	current atomic.Pointer[lineup]
}

// lineup is one reading of the list. It never changes.
type lineup struct {
	listings []tv.Listing
	byID     map[string]int
	guide    string
}

// Open reads a list, and refreshes it until ctx ends or Close is called. A file with no usable
// channel is an error. A URL that fails is logged, and the list is empty until it recovers.
func Open(ctx context.Context, c Config) (*List, error) {
	l := &List{}
	l.current.Store(&lineup{})
	var err error
	l.feed, err = feed.Open(ctx, feed.Config{
		Kind: "list", Without: "serving none of its channels", Location: c.Location, Refresh: c.Refresh, MaxBytes: maxBytes, Log: c.Log,
		Parse: func(f *feed.File) (func(zerolog.Logger), error) {
			read, err := parse(f, c.Location)
			return func(log zerolog.Logger) {
				l.current.Store(read)
				log.Info().Int("channels", len(read.listings)).Msg("read the list")
				if c.Read != nil {
					c.Read()
				}
			}, err
		},
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Listings returns the channels in the provider's order. They are shared, and must not be changed.
func (l *List) Listings() []tv.Listing {
	if l == nil {
		return nil
	}
	return l.current.Load().listings
}

// Guide returns the http(s) URL of the guide that the list names, or "". It may hold a login.
func (l *List) Guide() string {
	if l == nil {
		return ""
	}
	return l.current.Load().guide
}

// Find returns the channel with an id, or with the tvg-id that an id was made from. Neither is escaped.
func (l *List) Find(id string) (tv.Listing, bool) {
	if l != nil {
		now := l.current.Load()
		if i, ok := now.byID[id]; ok {
			return now.listings[i], true
		}
		if i, ok := now.byID[element(id)]; ok && now.listings[i].GuideID == id {
			return now.listings[i], true
		}
		return now.inLowerCase(id)
	}
	return tv.Listing{}, false
}

// inLowerCase finds the one channel that an id can mean. VLC without live555 writes its URLs so.
func (r *lineup) inLowerCase(id string) (found tv.Listing, ok bool) {
	if id != strings.ToLower(id) {
		return found, false
	}
	for i := range r.listings {
		if l := &r.listings[i]; len(l.ID) == len(id) && strings.EqualFold(l.ID, id) {
			if ok {
				return tv.Listing{}, false
			}
			found, ok = *l, true
		}
	}
	return found, ok
}

// Close ends the refreshing. The last reading stays.
func (l *List) Close() {
	if l != nil {
		l.feed.Close()
	}
}
