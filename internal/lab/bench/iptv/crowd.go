package iptv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/pause"
)

const patience = 30 * time.Second

// crowd is channels, their viewers, and a relay that runs for them alone.
type crowd struct {
	relay   *measure.Server
	viewers []viewer
}

// withCrowd calls use once every viewer has played for the warm-up, and returns what they all received.
func (b *bench) withCrowd(ctx context.Context, r relay, shape Shape, use func(context.Context, *crowd) error) (d Delivery, err error) {
	c := &crowd{viewers: make([]viewer, shape.Channels*shape.Viewers)}
	headend, err := b.campus.WAN.ListenUDP(lab.SourceAddr(false, 0))
	if err != nil {
		return d, err
	}
	defer headend.Close()
	if c.relay, err = measure.ServeIn(ctx, b.campus.Gateway, r.command, relayAddr()); err != nil {
		return d, fmt.Errorf("start %s: %w", r.name, err)
	}
	defer c.relay.Stop()

	ctx, leave := context.WithCancel(ctx)
	all, ctx := errgroup.WithContext(ctx)
	all.Go(func() error { return broadcast(ctx, headend, shape.Channels) })
	for i := range c.viewers {
		v := &c.viewers[i]
		v.signal = signal(i % shape.Channels)
		all.Go(func() error {
			switch err := v.watch(ctx, b.campus.LAN, func() bool { return false }); {
			case ctx.Err() != nil:
			case v.Packets == 0:
				return err
			default:
				v.Broken++
			}
			return nil
		})
	}
	if pause.Until(ctx, 20*time.Millisecond, patience, func() bool { return slices.Min(c.received()) > 0 }) != nil {
		err = errors.New("some viewer got no stream")
	} else if pause.For(ctx, b.WarmUp) {
		err = use(ctx, c)
	}
	err = cmp.Or(c.relay.Err(), err, ctx.Err())
	leave()
	if err = cmp.Or(all.Wait(), err); err != nil {
		return d, fmt.Errorf("play from %s: %w", r.name, err)
	}
	for i := range c.viewers {
		d.add(c.viewers[i].Delivery)
	}
	return d, nil
}

func (c *crowd) received() (packets []uint64) {
	for i := range c.viewers {
		packets = append(packets, c.viewers[i].received.Load())
	}
	return packets
}
