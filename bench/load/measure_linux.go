package load

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

// checkEvery bounds, in requests, how far the kernel may run ahead of the
// engine: twice this. The engine's work on kernel hits is part of their cost,
// and a full ring would hide it.
const checkEvery = 4096

// script returns the frames of one measurement in rounds, each with a frame
// from every viewer: a HAVE for its last request, and its next request. The
// last round only acknowledges. Viewers start at evenly spread pieces and wrap
// around, so that no two in a row read the same slot.
func (b *datapathBench) script(flows []flow, width int) [][][]byte {
	const frameSize = 64
	requests := b.Pieces / width
	pieces := func(viewer, round int) ppspp.Range {
		first := uint64((viewer*requests/len(flows) + round) % requests * width)
		return ppspp.Range{First: first, Last: first + uint64(width) - 1}
	}
	memory := make([]byte, 0, (requests+1)*len(flows)*frameSize)
	frames := make([][]byte, 0, (requests+1)*len(flows))
	d := capture.Datagram{Link: b.generator.link}
	for round := range requests + 1 {
		for i := range flows {
			viewer := (round + i) % len(flows) // each in turn ends a round, and is sampled
			f := flows[viewer]
			d.Src, d.Dst, d.Payload = f.viewer, f.peer, datagram(d.Payload[:0], f.id|sourceBit)
			if round > 0 {
				d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Have, pieces(viewer, round-1))
			}
			if round < requests {
				d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Request, pieces(viewer, round))
			}
			start := len(memory)
			memory = d.AppendFrame(memory)
			frames = append(frames, memory[start:])
		}
	}
	return slices.Collect(slices.Chunk(frames, len(flows)))
}

// reading is what the gateway and the sinks have counted.
type reading struct {
	redirect.Stats
	replies, numbers, strays, forwarded uint64
}

func (b *datapathBench) read(front *redirect.Front) reading {
	return reading{
		Stats:   front.Stats(),
		replies: b.lanSink.replies.Load(), numbers: b.lanSink.numbers.Load(), strays: b.lanSink.others.Load(),
		forwarded: b.wanSink.others.Load(),
	}
}

// errDisturbed marks a measurement that is worth taking again. Kept off its
// core for long enough, the gateway rightly resends replies or stands aside.
var errDisturbed = errors.New("the counts are off, as on an overloaded machine")

// sample is one measurement that passed its audit.
type sample struct {
	wall, cpu         time.Duration
	replies, verified uint64
}

// measure times new viewers as each asks for every piece.
func (b *datapathBench) measure(ctx context.Context, front *redirect.Front, width int) (sample, error) {
	flows, err := b.join(ctx, front, b.Viewers)
	if err != nil {
		return sample{}, err
	}
	rounds := b.script(flows, width)
	for _, s := range []*sink{b.lanSink, b.wanSink} {
		attached, err := s.attach()
		if err != nil {
			return sample{}, err
		}
		defer attached.Close()
	}
	runtime.GC()
	before, verified := b.read(front), b.verified

	start, startCPU := time.Now(), cpuTime()
	err = b.play(ctx, front, rounds, width, before)
	wall, cpu := time.Since(start), cpuTime()-startCPU

	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return sample{}, err
	}
	after := b.read(front)
	if err := errors.Join(err, b.audit(front.Datapath(), width, before, after)); err != nil {
		return sample{}, fmt.Errorf("%w: %w", errDisturbed, err)
	}
	return sample{wall: wall, cpu: cpu, replies: after.replies - before.replies, verified: b.verified - verified}, nil
}

// play sends each round once the last is answered, and returns once the engine
// has counted every hit and the peer has had every datagram.
func (b *datapathBench) play(ctx context.Context, front *redirect.Front, rounds [][][]byte, width int, before reading) error {
	const pause = 50 * time.Microsecond
	var sent, checked uint64 // pieces
	counted := func() bool { return front.Stats().Hits >= before.Hits+checked }
	last := len(rounds) - 1
	for _, frames := range rounds[:last] {
		n := uint64(len(frames) * width)
		if err := b.round(frames, before.replies+sent, n); err != nil {
			return err
		}
		if sent += n; sent-checked >= uint64(checkEvery*width) {
			if err := await(ctx, "the engine to count its hits", pause, counted); err != nil {
				return err
			}
			checked = sent
		}
	}
	if err := b.generator.send(rounds[last]); err != nil {
		return err
	}
	checked = sent
	return await(ctx, "the last hits and acknowledgements", pause, func() bool {
		return counted() && b.wanSink.others.Load()-before.forwarded >= uint64(len(rounds)*b.Viewers)
	})
}

// round sends requests for n pieces, and verifies the replies that the sink
// lets through. The last reply is among them.
func (b *datapathBench) round(frames [][]byte, soFar, n uint64) error {
	end := soFar + n
	b.lanSink.wakeAt.Store(end)
	if err := b.generator.send(frames); err != nil {
		return err
	}
	for range (end-1)/sampleEvery - soFar/sampleEvery + 1 {
		if _, _, err := b.receivePiece(); err != nil {
			return fmt.Errorf("after %d of a round's %d replies: %w", b.lanSink.replies.Load()-soFar, n, err)
		}
	}
	return nil
}

// audit refuses a measurement in which anything but the planned hits happened.
func (b *datapathBench) audit(datapath string, width int, before, after reading) error {
	replies := uint64(b.Viewers * b.Pieces)
	var inKernel uint64
	if datapath == "kernel" {
		inKernel = replies
	}
	var errs []error
	check := func(what string, got, want uint64) {
		if got != want {
			errs = append(errs, fmt.Errorf("%s: %d, not %d", what, got, want))
		}
	}
	check("replies", after.replies-before.replies, replies)
	check("sum of their piece numbers", after.numbers-before.numbers, replies*uint64(b.Pieces-1)/2)
	check("other frames to viewers", after.strays-before.strays, 0)
	check("datagrams to the peer", after.forwarded-before.forwarded, replies/uint64(width)+uint64(b.Viewers))
	check("hits", after.Hits-before.Hits, replies)
	check("kernel hits", after.KernelHits-before.KernelHits, inKernel)
	check("replies sent again", after.Resent-before.Resent, 0)
	check("events lost to a full ring", after.RingFull-before.RingFull, 0)
	return errors.Join(errs...)
}
