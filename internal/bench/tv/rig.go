package tv

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/lab"
)

const (
	keyInterval = time.Second
	// sample is prime, so that every place in a frame gets compared.
	sample = 61
	// joiners tune in at once.
	joiners = 32
	// settling lets a crowd reach its pace, and keeps it clear of the window's edge.
	settling = 500 * time.Millisecond
)

// rig is an origin, the proxy, and a crowd that watches through it.
type rig struct {
	Config
	origin  *lab.TVOrigin
	proxy   *proxy
	streams []stream
	leave   context.CancelFunc
	playing sync.WaitGroup
}

type stream struct {
	viewer   *lab.TVViewer
	received atomic.Uint64
	ended    error
}

// startRig returns once the windows are filled and all streams play.
func startRig(ctx context.Context, cfg Config, streams int) (_ *rig, err error) {
	r := &rig{Config: cfg, streams: make([]stream, streams)}
	if r.origin, err = lab.StartTVOrigin(lab.TVConfig{Channels: cfg.Channels, BitRate: BitRate, KeyInterval: keyInterval, Seed: 1}); err != nil {
		return nil, err
	}
	if r.proxy, err = startProxy(ctx, cfg.Program, r.origin.URL()); err != nil {
		r.origin.Close()
		return nil, err
	}
	ctx, r.leave = context.WithCancel(ctx)
	cfg.Log.Info().Int("channels", cfg.Channels).Stringer("for", cfg.Shift).Msg("filling the windows")
	if err := r.gather(ctx); err != nil {
		r.stop()
		return nil, err
	}
	return r, nil
}

func (r *rig) gather(ctx context.Context) error {
	if err := r.admit(ctx, 0, r.Channels); err != nil {
		return err
	}
	if err := wait(ctx, r.Shift+settling); err != nil {
		return err
	}
	if err := r.admit(ctx, r.Channels, len(r.streams)); err != nil {
		return err
	}
	return wait(ctx, settling)
}

// tuning has each channel's first viewer live, and the rest at random shifts.
func (r *rig) tuning(i int) lab.Tuning {
	t := lab.Tuning{Base: r.proxy.url, Channel: r.origin.Channels[i%r.Channels], Sample: sample}
	if i >= r.Channels {
		t.Shift = time.Duration(rand.New(rand.NewPCG(1, uint64(i))).Int64N(int64(r.Shift) + 1))
	}
	return t
}

func (r *rig) admit(ctx context.Context, from, to int) error {
	var joining sync.WaitGroup
	errs := make([]error, joiners)
	for j := range errs {
		joining.Go(func() {
			for i := from + j; i < to && errs[j] == nil; i += joiners {
				errs[j] = r.join(ctx, i)
			}
		})
	}
	joining.Wait()
	return cmp.Or(errs...)
}

func (r *rig) join(ctx context.Context, i int) (err error) {
	s := &r.streams[i]
	if s.viewer, err = lab.Tune(ctx, r.tuning(i)); err == nil {
		err = begin(s.viewer)
	}
	if err != nil {
		return fmt.Errorf("stream %d: %w", i+1, err)
	}
	r.playing.Go(func() {
		err := s.viewer.Next()
		for ; err == nil; err = s.viewer.Next() {
			s.received.Add(1)
		}
		if ctx.Err() == nil {
			s.ended = err
		}
	})
	return nil
}

func (r *rig) received() []uint64 {
	counts := make([]uint64, len(r.streams))
	for i := range counts {
		counts[i] = r.streams[i].received.Load()
	}
	return counts
}

func (r *rig) stop() Delivery {
	d := Delivery{Streams: len(r.streams), Upstream: r.origin.Sessions()}
	r.leave()
	r.playing.Wait()
	r.proxy.stop()
	r.origin.Close()
	for i := range r.streams {
		if s := &r.streams[i]; s.viewer != nil {
			d.add(s.viewer, s.ended)
		}
	}
	return d
}
