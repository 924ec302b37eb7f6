package ppspplab

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"slwcache/internal/lab"
)

// inventoryPace is how many times faster than the show Inventory asks.
const inventoryPace = 8

// Inventory finds what a gateway can supply of a show that is over. For each
// channel a new viewer at the address of the given one asks for every piece,
// twice if need be, and the source sends none. It returns what these viewers counted.
func (a *Audience) Inventory(ctx context.Context, n lab.Network, viewer int) (lab.Counts, error) {
	rng := rand.New(rand.NewPCG(uint64(viewer), 1))
	again := &Audience{duration: a.duration, channels: make([]lab.Channel, len(a.channels))}
	for _, h := range a.hosts {
		old, isSource := h.peer.(*source)
		if !isSource {
			continue
		}
		mute := newSource(old.stream, rng.Uint64())
		mute.mute = true
		v := newViewer(old.stream, h.addr, channelID(rng), tuneIn)
		v.pace = inventoryPace
		addr := netip.AddrPortFrom(lab.ViewerAddr(h.addr.Addr().Is6(), viewer).Addr(), inventoryPort+uint16(h.channel))
		again.hosts = append(again.hosts, &host{addr: h.addr, channel: h.channel, peer: mute}, &host{addr: addr, channel: h.channel, peer: v})
	}
	over := errors.New("every piece has been asked for")
	ctx, cancel := context.WithTimeoutCause(ctx, tuneIn+a.duration/inventoryPace+patience+time.Second, over)
	defer cancel()
	if err := again.RunOn(ctx, n); err != nil && !errors.Is(err, over) {
		return lab.Counts{}, err
	}
	return again.Total(), nil
}
