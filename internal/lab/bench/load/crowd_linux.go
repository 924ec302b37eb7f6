package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/capture"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
	"slwcache/traces"
)

const crowdBatch = 64

// watcher is a flow that follows the broadcast at its own lag.
type watcher struct {
	flow
	first uint64 // the piece that it asks for first
}

// gather stores each channel's past and opens its flows. They come in random
// order, so that neighbours share neither channel nor piece.
func (b *campusBench) gather(ctx context.Context, front *redirect.Front, w traces.Workload) (audience []watcher, err error) {
	for swarm, viewers := range w.Audience() {
		if err := b.fill(ctx, front, swarm, b.backlog); err != nil {
			return nil, err
		}
		flows, err := b.join(ctx, front, swarm, viewers)
		if err != nil {
			return nil, err
		}
		quantile := func(i int) float64 { return (float64(i) + 0.5) / float64(viewers) }
		for i, f := range flows {
			behindLeader := lagAt(w, quantile(i)) - lagAt(w, quantile(0))
			audience = append(audience, watcher{f, uint64(b.backlog) - behindLeader})
		}
	}
	rand.New(rand.NewPCG(w.Seed, 0)).Shuffle(len(audience), func(i, j int) { audience[i], audience[j] = audience[j], audience[i] })
	return audience, nil
}

// broadcast has every viewer ask once a round. A round starts when it is due and
// the last is answered, so a gateway that cannot keep up slows the broadcast down.
func (b *campusBench) broadcast(ctx context.Context, audience []watcher, rounds, width int, soFar uint64) error {
	n := uint64(len(audience) * width)
	start, step := time.Now(), time.Duration(float64(n)/b.wanted*float64(time.Second))
	for round := range rounds {
		err := b.expect(soFar+uint64(round)*n, n, func() error {
			var taken atomic.Int64
			var sending errgroup.Group
			for _, g := range b.generators {
				sending.Go(func() error { return b.sendShare(g, audience, &taken, round, width) })
			}
			return errors.Join(sending.Wait(), ctx.Err())
		})
		if err != nil {
			return err
		}
		time.Sleep(time.Until(start.Add(time.Duration(round+1) * step)))
	}
	return nil
}

// sendShare sends batches of a round until none is left. Each request carries a HAVE for the one before.
func (b *campusBench) sendShare(g *generator, audience []watcher, taken *atomic.Int64, round, width int) error {
	memory, frames := make([]byte, 0, crowdBatch*(headersSize+2*rangeSize)), make([][]byte, 0, crowdBatch)
	d := capture.Datagram{Link: g.link}
	for {
		end := int(taken.Add(crowdBatch))
		if end-crowdBatch >= len(audience) {
			return nil
		}
		memory, frames = memory[:0], frames[:0]
		for _, v := range audience[end-crowdBatch : min(end, len(audience))] {
			first := v.first + uint64(round*width)
			d.Src, d.Dst, d.Payload = v.viewer, v.peer, ppspplab.Datagram(d.Payload, v.id|sourceBit)
			if round > 0 {
				d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Have, ppspp.Range{First: first - uint64(width), Last: first - 1})
			}
			d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Request, ppspp.Range{First: first, Last: first + uint64(width) - 1})
			at := len(memory)
			memory = d.AppendFrame(memory)
			frames = append(frames, memory[at:])
		}
		if err := g.send(frames); err != nil {
			return err
		}
	}
}
