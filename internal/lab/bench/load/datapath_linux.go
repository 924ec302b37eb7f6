package load

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"slwcache/capture"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

// shape is what viewers put in a request.
type shape struct {
	width     int // pieces
	haveEvery int // one request in so many also acknowledges those before it
}

var shapes = []shape{{1, 16}, {8, 16}, {1, 1}, {8, 1}}

// datapathBench is the state of one call of Datapath.
type datapathBench struct {
	*stand
	viewers, pieces int
	generator       *generator
	costs           map[string][][]cost // by contender, turn and shape
}

// Datapath measures hits a second on the kernel and user paths, and the limit.
// It confines the whole process to one core while it runs.
func Datapath(ctx context.Context, cfg DatapathConfig) (r DatapathResult, err error) {
	if err := cfg.Validate(); err != nil {
		return r, err
	}
	err = onStand(cfg.Plan, cfg.Viewers, 1, 1, nothing, func(s *stand) (err error) {
		b := &datapathBench{stand: s, viewers: cfg.Viewers, pieces: cfg.Pieces, costs: map[string][][]cost{}}
		if err := s.source.publish(0, cfg.Pieces); err != nil {
			return err
		}
		if b.generator, err = newGenerator(s.Campus, s.LAN, cfg.Viewers); err != nil {
			return err
		}
		defer b.generator.close()
		return onCores(1, func(cores []int) error {
			err := takeTurns(s, []string{userPath, kernelPath, limit}, func(c string) error { return b.turn(ctx, c) })
			if err == nil {
				r = b.result(cores[0])
			}
			return err
		})
	})
	return r, err
}

// turn measures one contender at each shape.
func (b *datapathBench) turn(ctx context.Context, contender string) error {
	costs, verified := make([]cost, len(shapes)), uint64(0)
	each := func(measure func(shape) (cost, error)) (err error) {
		verified = b.verified
		for i, s := range shapes {
			if costs[i], err = measure(s); err != nil {
				return fmt.Errorf("%d a request, a HAVE in every %d: %w", s.width, s.haveEvery, err)
			}
		}
		return nil
	}
	var err error
	if contender == limit {
		err = each(func(s shape) (cost, error) { return b.measureLimit(ctx, s) })
	} else {
		err = withGateway(b.Campus, b.Plan, contender, func(front *redirect.Front) error {
			if err := b.fill(ctx, front, 0, b.pieces); err != nil {
				return err
			}
			return each(func(s shape) (cost, error) { return b.measureGateway(ctx, front, s) })
		})
	}
	if err == nil {
		b.costs[contender] = append(b.costs[contender], costs)
		b.audit.Replies += uint64(len(shapes) * b.viewers * b.pieces)
		b.audit.Verified += b.verified - verified
	}
	return err
}

func (b *datapathBench) measureGateway(ctx context.Context, front *redirect.Front, s shape) (cost, error) {
	flows, err := b.join(ctx, front, 0, b.viewers)
	if err != nil {
		return cost{}, err
	}
	return b.measure(ctx, front, flows, s)
}

// measureLimit answers everyone with the first viewer's first piece.
func (b *datapathBench) measureLimit(ctx context.Context, s shape) (_ cost, err error) {
	flows, err := b.open(0, b.viewers)
	if err != nil {
		return cost{}, err
	}
	reply := capture.Datagram{Link: b.generator.link.Reverse(), Src: flows[0].peer, Dst: flows[0].viewer}
	if reply.Payload, err = b.source.replyTo(flows[0].id, 0); err != nil {
		return cost{}, err
	}
	detach, err := attachLimit(b.Gateway, reply.AppendFrame(nil), s.width)
	if err != nil {
		return cost{}, err
	}
	defer func() { err = errors.Join(err, detach()) }()
	return b.measure(ctx, nil, flows, s)
}

func (b *datapathBench) result(core int) DatapathResult {
	r := DatapathResult{Audit: b.audit, Core: core, Viewers: b.viewers, Pieces: b.pieces}
	for i, s := range shapes {
		rates := func(seconds func(cost) float64) Rates {
			of := map[string][]float64{}
			for contender, turns := range b.costs {
				for _, costs := range turns {
					of[contender] = append(of[contender], float64(b.viewers*b.pieces)/seconds(costs[i]))
				}
			}
			return Rates{
				Kernel: measure.SpreadOf(of[kernelPath]), User: measure.SpreadOf(of[userPath]), Limit: measure.SpreadOf(of[limit]),
				Ratio:   measure.RatioOf(of[kernelPath], of[userPath]),
				OfLimit: measure.RatioOf(of[kernelPath], of[limit]),
				Ceiling: measure.RatioOf(of[limit], of[userPath]),
			}
		}
		r.Results = append(r.Results, Comparison{
			PiecesPerRequest: s.width, RequestsPerHave: s.haveEvery,
			Wall: rates(func(c cost) float64 { return c.wall.Seconds() }),
			CPU:  rates(func(c cost) float64 { return c.cpu.Seconds() }),
		})
	}
	return r
}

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
