package load

import (
	"context"
	"runtime"
	"slices"

	"slwcache/capture"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

// checkEvery bounds, in requests, how far the kernel may run ahead of the
// engine: twice this. The engine's work on kernel hits is part of their cost,
// and a full ring would hide it.
const checkEvery = 4096

// script returns the frames of one measurement in rounds, each with a request
// from every viewer. Viewers start at evenly spread pieces and wrap around, so
// that no two in a row read the same slot.
func (b *datapathBench) script(flows []flow, s shape) [][][]byte {
	const frameSize = headersSize + 2*rangeSize
	requests := b.pieces / s.width
	memory := make([]byte, 0, requests*len(flows)*frameSize)
	frames := make([][]byte, 0, requests*len(flows))
	d := capture.Datagram{Link: b.generator.link}
	for round := range requests {
		for i := range flows {
			viewer := (round + i) % len(flows) // each in turn ends a round, and is sampled
			first := func(round int) uint64 { return uint64((viewer*requests/len(flows) + round) % requests * s.width) }
			f := flows[viewer]
			d.Src, d.Dst, d.Payload = f.viewer, f.peer, ppspplab.Datagram(d.Payload, f.id|sourceBit)
			if round > 0 && round%s.haveEvery == 0 {
				had := ppspp.Range{First: first(round - s.haveEvery), Last: first(round-1) + uint64(s.width) - 1}
				if had.First > had.Last {
					had = ppspp.Range{Last: uint64(b.pieces) - 1} // it wrapped around
				}
				d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Have, had)
			}
			d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Request, ppspp.Range{First: first(round), Last: first(round) + uint64(s.width) - 1})
			start := len(memory)
			memory = d.AppendFrame(memory)
			frames = append(frames, memory[start:])
		}
	}
	return slices.Collect(slices.Chunk(frames, len(flows)))
}

// haves counts the datagrams of a script that must reach the peer.
func (b *datapathBench) haves(s shape) uint64 {
	return uint64((b.pieces/s.width - 1) / s.haveEvery * b.viewers)
}

// measure times the flows as each asks for every piece. front is nil for the limit.
func (b *datapathBench) measure(ctx context.Context, front *redirect.Front, flows []flow, s shape) (took cost, err error) {
	rounds := b.script(flows, s)
	err = sinking(func() (err error) {
		runtime.GC()
		before := b.read(front)
		took, err = timed(func() error { return b.play(ctx, front, rounds, s, before) })
		datapath := limit
		if front != nil {
			datapath = front.Datapath()
		}
		return b.inspect(datapath, s, before, b.read(front)).join(err)
	}, b.lanSink, b.wanSink)
	if err != nil {
		return cost{}, err
	}
	return took, b.acknowledge(flows)
}

// play sends each round once the last is answered, and returns once the engine
// has counted every hit and the peer has had every HAVE.
func (b *datapathBench) play(ctx context.Context, front *redirect.Front, rounds [][][]byte, s shape, before reading) error {
	var sent, checked uint64 // pieces
	counted := func() bool { return front == nil || front.Stats().Hits >= before.Hits+checked }
	for _, frames := range rounds {
		n := uint64(len(frames) * s.width)
		if err := b.expect(before.replies+sent, n, func() error { return b.generator.send(frames) }); err != nil {
			return err
		}
		sent += n
		if sent-checked >= uint64(checkEvery*s.width) {
			if err := await(ctx, "the engine to count its hits", shortPause, counted); err != nil {
				return err
			}
			checked = sent
		}
	}
	checked = sent
	return await(ctx, "the last hits and acknowledgements", shortPause, func() bool {
		return counted() && b.wanSink.others.Load()-before.forwarded >= b.haves(s)
	})
}

// inspect finds whatever happened besides the planned hits.
func (b *datapathBench) inspect(contender string, s shape, before, after reading) (c checks) {
	replies := uint64(b.viewers * b.pieces)
	c.equal("datagrams to the peer", after.forwarded-before.forwarded, b.haves(s))
	c.undisturbed(before, after)
	if contender == limit {
		c.replies(replies, 0, before, after)
		return c
	}
	c.replies(replies, replies*uint64(b.pieces-1)/2, before, after)
	c.hits(contender, replies, before, after)
	return c
}
