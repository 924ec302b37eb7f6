package tv

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/rtsplab"
)

const (
	// sample is prime, so that every place in a frame gets compared.
	sample = 61
	// joiners tune in at once.
	joiners = 32
	// settling lets a crowd reach its pace, and keeps it clear of the window's edge.
	settling = 500 * time.Millisecond
)

// crowd is viewers, and a relay that runs for them alone.
type crowd struct {
	origin   *rtsplab.TVOrigin
	earlier  int // the origin's sessions before the relay started
	relay    *measure.Server
	anyStart bool          // as in contender
	shift    time.Duration // the most that a viewer is behind live
	streams  []stream
	leave    context.CancelFunc
	playing  sync.WaitGroup
}

type stream struct {
	viewer   *rtsplab.TVViewer
	received atomic.Uint64
	ended    error
}

// gather starts a relay, and returns once its windows are filled and all streams play.
func (b *bench) gather(ctx context.Context, who contender, streams int, shift time.Duration) (_ *crowd, err error) {
	c := &crowd{origin: b.origin, earlier: b.origin.Sessions(), anyStart: who.anyStart, shift: shift, streams: make([]stream, streams)}
	if c.relay, err = measure.ServeOnLoopback(ctx, who.command, listens); err != nil {
		return nil, fmt.Errorf("start %s: %w", who.name, err)
	}
	ctx, c.leave = context.WithCancel(ctx)
	if err := c.fill(ctx); err != nil {
		c.disperse()
		return nil, fmt.Errorf("play from %s: %w", who.name, err)
	}
	return c, nil
}

func (c *crowd) fill(ctx context.Context) error {
	channels := len(c.origin.Channels)
	if err := c.admit(ctx, 0, channels); err != nil {
		return err
	}
	if c.shift > 0 {
		if err := wait(ctx, c.shift+settling); err != nil {
			return err
		}
	}
	if err := c.admit(ctx, channels, len(c.streams)); err != nil {
		return err
	}
	return wait(ctx, settling)
}

// tuning has each channel's first viewer live, and the rest at random shifts.
func (c *crowd) tuning(i int) rtsplab.Tuning {
	channels := c.origin.Channels
	t := rtsplab.Tuning{Base: "rtsp://" + c.relay.Addr, Channel: channels[i%len(channels)], Sample: sample, AnyStart: c.anyStart}
	if i >= len(channels) {
		t.Shift = time.Duration(rand.New(rand.NewPCG(1, uint64(i))).Int64N(int64(c.shift) + 1))
	}
	return t
}

func (c *crowd) admit(ctx context.Context, from, to int) error {
	joining, failed := errgroup.WithContext(ctx)
	joining.SetLimit(joiners)
	for i := from; i < to && failed.Err() == nil; i++ {
		joining.Go(func() error { return c.join(ctx, i) })
	}
	return cmp.Or(joining.Wait(), ctx.Err())
}

func (c *crowd) join(ctx context.Context, i int) (err error) {
	s := &c.streams[i]
	if s.viewer, err = rtsplab.Tune(ctx, c.tuning(i)); err == nil {
		err = begin(s.viewer)
	}
	if err != nil {
		return fmt.Errorf("stream %d: %w", i+1, err)
	}
	c.playing.Go(func() {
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

// begin returns once the first packet has come.
func begin(v *rtsplab.TVViewer) error {
	if err := v.Play(); err != nil {
		return err
	}
	return v.Next()
}

// reading is each stream's packets and the relay's CPU time, up to one moment.
type reading struct {
	at      time.Time
	packets []uint64
	cpu     time.Duration
}

func (c *crowd) read() (r reading, err error) {
	r = reading{at: time.Now(), packets: make([]uint64, len(c.streams))}
	for i := range r.packets {
		r.packets[i] = c.streams[i].received.Load()
	}
	r.cpu, err = measure.TimeOf(c.relay.PID)
	return r, err
}

// disperse ends the streams and the relay.
func (c *crowd) disperse() Delivery {
	d := Delivery{Streams: len(c.streams), Upstream: c.origin.Sessions() - c.earlier}
	c.leave()
	c.playing.Wait()
	c.relay.Stop()
	for i := range c.streams {
		if s := &c.streams[i]; s.viewer != nil {
			d.add(s.delivery())
		}
	}
	return d
}

func (s *stream) delivery() Delivery {
	counts := s.viewer.Counts()
	d := Delivery{Packets: counts.Received, Lost: counts.Missing, Corrupt: counts.Corrupt}
	if s.ended != nil {
		d.Broken = 1
	}
	if fault := cmp.Or(s.viewer.Fault(), s.ended); fault != nil {
		d.Fault = fault.Error()
	}
	return d
}

// Delivery is what a crowd received from first to last.
type Delivery struct {
	Streams  int    `json:"streams"`
	Packets  uint64 `json:"packets"`
	Lost     uint64 `json:"lost"`
	Corrupt  uint64 `json:"corrupt"`
	Broken   int    `json:"broken"` // streams that ended early
	Upstream int    `json:"upstream_sessions"`
	Fault    string `json:"fault,omitempty"` // one example
}

// add sums the packets and the harm. Of streams and sessions it keeps the most.
func (d *Delivery) add(o Delivery) {
	d.Streams, d.Upstream = max(d.Streams, o.Streams), max(d.Upstream, o.Upstream)
	d.Packets, d.Lost, d.Corrupt, d.Broken = d.Packets+o.Packets, d.Lost+o.Lost, d.Corrupt+o.Corrupt, d.Broken+o.Broken
	d.Fault = cmp.Or(d.Fault, o.Fault)
}

func (d Delivery) err(relay string, channels int) error {
	switch {
	case d.Fault != "":
		return fmt.Errorf("%s with %d streams: %d packets were lost, %d were corrupt and %d streams broke off: %s",
			relay, d.Streams, d.Lost, d.Corrupt, d.Broken, d.Fault)
	case d.Upstream != channels:
		return fmt.Errorf("%s with %d streams: %d channels took %d sessions at the origin", relay, d.Streams, channels, d.Upstream)
	}
	return nil
}
