package lab

import (
	"cmp"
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
		b := &broadcast{folder: fmt.Sprintf("/channel%d/", c+1), seed: rng.Uint64(), start: start, tell: testimony{witness: show.Witness, channel: c}}
		a.origin.HandleFunc("GET "+b.folder+playlistName, b.servePlaylist)
		a.origin.HandleFunc("GET "+b.folder+"{name}", b.serveSegment)
		a.broadcasts = append(a.broadcasts, b)
		a.channels = append(a.channels, Channel{
			Swarm: b.folder + playlistName, Viewers: viewers, Counts: Counts{Expected: uint64(viewers) * a.segments},
		})
		for range viewers {
			i := len(a.players)
			a.players = append(a.players, &player{channel: b, lag: lags[i], patience: cmp.Or(show.Patience, drain), tell: testimony{show.Witness, c, i}, report: func(news Counts) {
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
	return a.RunAcross(ctx, []Way{{Base: base}})
}

// Way leads a building's players to the origin, or to a proxy in front of it.
type Way struct {
	Base string // a URL
	Dial Dialer
}

// RunAcross is Run for players in several buildings: see BuildingOf.
func (a *HLSAudience) RunAcross(ctx context.Context, buildings []Way) error {
	var playing sync.WaitGroup
	for i, p := range a.players {
		playing.Go(func() { p.play(ctx, buildings[BuildingOf(i, len(buildings))], a.segments) })
	}
	playing.Wait()
	return context.Cause(ctx)
}

// Recall asks once for every segment of the show, and counts what comes. With
// the origin shut, that is what a proxy can supply by itself.
func (a *HLSAudience) Recall(ctx context.Context, way Way) (c Counts) {
	p := &player{base: way.Base, transport: http.Transport{DialContext: way.Dial}}
	defer p.transport.CloseIdleConnections()
	for n := range a.segments {
		for _, p.channel = range a.broadcasts {
			c.Expected++
			if body, err := p.get(ctx, segmentName(n)); err == nil {
				p.verify(&c, n, body)
			}
		}
	}
	return c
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
