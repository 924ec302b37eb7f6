package hlslab

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
)

const (
	segmentDuration = 500 * time.Millisecond
	// Segments vary in size, around 1 Mbit/s.
	minSegment, maxSegment = 48 << 10, 80 << 10
	defaultPatience        = 7 * time.Second
	// window keeps a segment listed for the most lagging player.
	window = uint64((lab.MaxLag + defaultPatience) / segmentDuration)

	playlistName = "live.m3u8"
)

// broadcast is a Channel in a folder.
type broadcast struct {
	Channel
	folder string // with a slash at each end
}

// Audience is the live HLS origin and the players of a show, whose clock
// starts when it is made. Its pieces are segments. It runs once, and its counts
// may be read meanwhile from any goroutine.
type Audience struct {
	origin     Origin
	broadcasts []*broadcast
	players    []*player
	segments   uint64 // that each player watches

	mu       sync.Mutex
	channels []lab.Channel
}

// NewAudience draws the players. A channel's id is its playlist's path.
func NewAudience(show lab.Show) (*Audience, error) {
	if err := show.Check(); err != nil {
		return nil, err
	}
	rng := rand.New(rand.NewPCG(show.Seed, 0))
	lags := show.DrawLags(rng)
	a := &Audience{segments: uint64(max(1, (show.Duration-slices.Max(lags))/segmentDuration))}
	start := time.Now()
	for c, viewers := range show.Spread() {
		b := &broadcast{folder: fmt.Sprintf("/channel%d/", c+1), Channel: Channel{
			Start: start, SegmentDuration: segmentDuration, Window: window, MinSize: minSegment, MaxSize: maxSegment,
			Seed: uint32(rng.Uint64()), Reporter: lab.Reporter{Witness: show.Witness, Channel: c},
		}}
		a.origin.Handle(b.folder+"*", b.ServeHTTP)
		a.broadcasts = append(a.broadcasts, b)
		a.channels = append(a.channels, lab.Channel{
			Swarm: b.folder + playlistName, Viewers: viewers, Counts: lab.Counts{Expected: uint64(viewers) * a.segments},
		})
		for range viewers {
			i := len(a.players)
			a.players = append(a.players, &player{channel: b, lag: lags[i], patience: cmp.Or(show.Patience, defaultPatience), tell: lab.Reporter{Witness: show.Witness, Channel: c, Viewer: i}, report: func(news lab.Counts) {
				a.mu.Lock()
				defer a.mu.Unlock()
				a.channels[c].Add(news)
			}})
		}
	}
	return a, nil
}

// Origin serves the channels.
func (a *Audience) Origin() http.Handler { return &a.origin }

// Run plays from base, the URL of the origin or of a proxy in front of it.
func (a *Audience) Run(ctx context.Context, base string) error {
	return a.RunAcross(ctx, []lab.Way{{Base: base}})
}

// RunAcross is Run for players in several buildings: see BuildingOf.
func (a *Audience) RunAcross(ctx context.Context, buildings []lab.Way) error {
	var playing sync.WaitGroup
	for i, p := range a.players {
		playing.Go(func() { p.play(ctx, buildings[lab.BuildingOf(i, len(buildings))], a.segments) })
	}
	playing.Wait()
	return context.Cause(ctx)
}

// Inventory asks once for every segment of the show, and counts what comes. With
// the origin shut, that is what a proxy can supply by itself.
func (a *Audience) Inventory(ctx context.Context, way lab.Way) (c lab.Counts) {
	p := &player{base: way.Base, transport: http.Transport{DialContext: way.Dial}}
	defer p.transport.CloseIdleConnections()
	for n := range a.segments {
		for _, p.channel = range a.broadcasts {
			c.Expected++
			if body, err := p.get(ctx, p.channel.Name(n)); err == nil {
				p.verify(&c, n, body)
			}
		}
	}
	return c
}

// Channels returns each channel's counts, the most popular first.
func (a *Audience) Channels() []lab.Channel {
	a.mu.Lock()
	defer a.mu.Unlock()
	channels := slices.Clone(a.channels)
	for c, b := range a.broadcasts {
		channels[c].OriginSent = b.Sent.Load()
	}
	return channels
}

// Total returns the counts of all channels together.
func (a *Audience) Total() lab.Counts { return lab.Total(a.Channels()) }
