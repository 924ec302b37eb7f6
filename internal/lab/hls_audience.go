package lab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

// HLSAudience is the live HLS origin and the players of a show, whose clock
// starts when it is made. Its pieces are segments. It runs once, and its counts
// may be read meanwhile from any goroutine.
type HLSAudience struct {
	origin     http.ServeMux
	broadcasts []*broadcast
	players    []*player
	segments   uint64 // that each player watches

	mu       sync.Mutex
	channels []Channel
}

// NewHLSAudience draws the players. A channel's id is its playlist's path.
func NewHLSAudience(show Show) (*HLSAudience, error) {
	if err := show.Check(); err != nil {
		return nil, err
	}
	rng := rand.New(rand.NewPCG(show.Seed, 0))
	lags := show.drawLags(rng)
	a := &HLSAudience{segments: uint64(max(1, (show.Duration-slices.Max(lags))/segmentGap))}
	start := time.Now()
	for c, viewers := range spread(show.Viewers, show.Channels) {
		b := &broadcast{folder: fmt.Sprintf("/channel%d/", c+1), seed: rng.Uint64(), start: start}
		a.origin.HandleFunc("GET "+b.folder+playlistName, b.servePlaylist)
		a.origin.HandleFunc("GET "+b.folder+"{name}", b.serveSegment)
		a.broadcasts = append(a.broadcasts, b)
		a.channels = append(a.channels, Channel{
			Swarm: b.folder + playlistName, Viewers: viewers, Counts: Counts{Expected: uint64(viewers) * a.segments},
		})
		for range viewers {
			a.players = append(a.players, &player{channel: b, lag: lags[len(a.players)], report: func(news Counts) {
				a.mu.Lock()
				defer a.mu.Unlock()
				a.channels[c].Add(news)
			}})
		}
	}
	return a, nil
}

// Origin serves the channels.
func (a *HLSAudience) Origin() http.Handler { return &a.origin }

// Run plays from base, the URL of the origin or of a proxy in front of it.
func (a *HLSAudience) Run(ctx context.Context, base string) error {
	var playing sync.WaitGroup
	for _, p := range a.players {
		playing.Go(func() { p.play(ctx, base, a.segments) })
	}
	playing.Wait()
	return context.Cause(ctx)
}

// Channels returns each channel's counts, the most popular first.
func (a *HLSAudience) Channels() []Channel {
	a.mu.Lock()
	defer a.mu.Unlock()
	channels := slices.Clone(a.channels)
	for c, b := range a.broadcasts {
		channels[c].OriginSent = b.sent.Load()
	}
	return channels
}

// Total returns the counts of all channels together.
func (a *HLSAudience) Total() Counts { return Total(a.Channels()) }
