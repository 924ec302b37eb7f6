package load

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/redirect"
)

// The contenders: the two data paths, and a program that sends a fixed reply.
const (
	kernelPath = "kernel"
	userPath   = "user"
	limit      = "limit"
)

const maxDiscarded = 5

// storeSize is a variable so that tests can spare the kernel its pages.
var storeSize int64 = config.DefaultMemory

// errDisturbed marks a measurement that is worth taking again. Kept off its
// core for long enough, the gateway rightly resends replies or stands aside.
var errDisturbed = errors.New("the counts are off, as on an overloaded machine")

var errWrongPieces = errors.New("the replies held the wrong pieces")

// stand is a rig with a sink at each end, for gateways that run in this process.
type stand struct {
	measure.Plan
	*rig
	lanSink, wanSink *sink
	audit            Audit
}

// onStand runs fn on a new stand.
func onStand(p measure.Plan, viewers, peers, swarms int, atPeers admits, fn func(*stand) error) (err error) {
	s := &stand{Plan: p, audit: Audit{Turns: p.Turns}}
	if s.rig, err = newRig(viewers, peers, swarms); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if s.lanSink, err = newSink(s.LAN, samples); err != nil {
		return err
	}
	defer s.lanSink.close()
	if s.wanSink, err = newSink(s.WAN, atPeers); err != nil {
		return err
	}
	defer s.wanSink.close()
	return fn(s)
}

// takeTurns is measure.ByTurns, but discards a disturbed measurement and takes it again.
func takeTurns[C any](s *stand, contenders []C, turn func(C) error) error {
	return measure.ByTurns(s.Plan, "the gateway", contenders, func(c C) error {
		err := turn(c)
		for ; errors.Is(err, errDisturbed) && s.audit.Discarded < maxDiscarded; err = turn(c) {
			s.audit.Discarded++
			s.Log.Warn().Err(err).Msgf("taking the turn of %v again", c)
			s.lan.drain()
		}
		if err != nil {
			return fmt.Errorf("%v: %w", c, err)
		}
		return nil
	})
}

// withGateway runs fn while a new gateway is attached to a campus.
func withGateway(c *lab.Campus, p measure.Plan, datapath string, fn func(*redirect.Front) error) (err error) {
	var front *redirect.Front
	err = c.Gateway.Do(func() error {
		cfg := redirect.Config{Memory: storeSize, Policy: config.DefaultPolicy, Log: p.Log}
		front, err = redirect.Attach(lab.LANInterface, datapath, cfg)
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, front.Close()) }()
	return fn(front)
}

// sinking runs fn while the sinks are attached.
func sinking(fn func() error, sinks ...*sink) error {
	for _, s := range sinks {
		attached, err := s.attach()
		if err != nil {
			return err
		}
		defer attached.Close()
	}
	return fn()
}

// join opens flows to a swarm, and waits until the gateway knows them.
func (s *stand) join(ctx context.Context, front *redirect.Front, swarm, n int) ([]flow, error) {
	want := front.Stats().Flows + n
	flows, err := s.open(swarm, n)
	if err != nil {
		return nil, err
	}
	return flows, await(ctx, "the gateway to track the flows", time.Millisecond, func() bool { return front.Stats().Flows >= want })
}

// fill has one viewer fetch a swarm's first pieces, in whole groups, through the gateway.
func (s *stand) fill(ctx context.Context, front *redirect.Front, swarm, pieces int) error {
	held := func() (sum int) {
		for _, c := range front.Stats().Channels {
			sum += c.Window.Pieces
		}
		return sum
	}
	want := held() + pieces
	first, err := s.join(ctx, front, swarm, 1)
	for n := 0; err == nil && n < pieces/groupSize; n++ {
		err = s.fetch(ask{first[0], group(n)})
	}
	if err != nil {
		return err
	}
	return await(ctx, "the gateway to store the pieces", time.Millisecond, func() bool { return held() == want })
}

// expect calls send, and waits for the n replies that follow the first soFar.
// It verifies those that the sink lets through; the last is among them.
func (s *stand) expect(soFar, n uint64, send func() error) error {
	end := soFar + n
	s.lanSink.wakeAt.Store(end)
	if err := send(); err != nil {
		return err
	}
	for range (end-1)/sampleEvery - soFar/sampleEvery + 1 {
		if _, _, err := s.receivePiece(); err != nil {
			return fmt.Errorf("after %d of a round's %d replies: %w", s.lanSink.replies.Load()-soFar, n, err)
		}
	}
	return nil
}

// reading is what a gateway and the sinks have counted.
type reading struct {
	redirect.Stats
	replies, numbers, strays, forwarded, verified uint64
}

// read takes a nil front where no gateway runs.
func (s *stand) read(front *redirect.Front) reading {
	r := reading{
		replies: s.lanSink.replies.Load(), numbers: s.lanSink.numbers.Load(), strays: s.lanSink.others.Load(),
		forwarded: s.wanSink.others.Load(), verified: s.verified,
	}
	if front != nil {
		r.Stats = front.Stats()
	}
	return r
}

// checks collects the counts of a measurement that are not as planned.
type checks []error

func (c *checks) equal(what string, got, want uint64) {
	if got != want {
		*c = append(*c, fmt.Errorf("%s: %d, not %d", what, got, want))
	}
}

// replies checks their count, and the sum of their piece numbers. No load explains
// the right count of the wrong pieces, unless some were sent again.
func (c *checks) replies(n, numbers uint64, before, after reading) {
	c.equal("replies", after.replies-before.replies, n)
	if sum := after.numbers - before.numbers; after.replies-before.replies == n && after.Resent == before.Resent && sum != numbers {
		*c = append(*c, fmt.Errorf("%w: their numbers add up to %d, not %d", errWrongPieces, sum, numbers))
	}
}

// undisturbed checks what no measurement may show.
func (c *checks) undisturbed(before, after reading) {
	c.equal("other frames to viewers", after.strays-before.strays, 0)
	c.equal("replies sent again", after.Resent-before.Resent, 0)
	c.equal("events lost to a full ring", after.RingFull-before.RingFull, 0)
}

// hits checks that so many pieces were hits, on that data path.
func (c *checks) hits(datapath string, n uint64, before, after reading) {
	c.equal("hits", after.Hits-before.Hits, n)
	if datapath == userPath {
		n = 0
	}
	c.equal("kernel hits", after.KernelHits-before.KernelHits, n)
}

// join adds the checks to the error of the measurement itself. A wrong
// reply is never worth another try.
func (c checks) join(err error) error {
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	if err = errors.Join(append(c, err)...); err == nil || errors.Is(err, errWrongPieces) {
		return err
	}
	return fmt.Errorf("%w: %w", errDisturbed, err)
}
