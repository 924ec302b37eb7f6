package load

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

const latencyPieces = 2048

// Latency times single hits from a viewer's socket back to its interface. The viewer
// has one core, and the engine another.
func Latency(ctx context.Context, cfg LatencyConfig) (r LatencyResult, err error) {
	if err := cfg.Validate(); err != nil {
		return r, err
	}
	err = onStand(cfg.Plan, 1, 1, 1, nothing, func(s *stand) error {
		if err := s.source.publish(0, latencyPieces); err != nil {
			return err
		}
		medians, tails := map[string][]float64{}, map[string][]float64{}
		err := takeTurns(s, []string{kernelPath, userPath}, func(datapath string) error {
			return withGateway(s.Campus, s.Plan, datapath, func(front *redirect.Front) error {
				delays, err := s.timeHits(ctx, front, cfg)
				if err != nil {
					return err
				}
				slices.Sort(delays)
				medians[datapath] = append(medians[datapath], delays[len(delays)/2].Seconds())
				tails[datapath] = append(tails[datapath], delays[len(delays)*99/100].Seconds())
				s.audit.Replies += uint64(len(delays))
				s.audit.Verified += uint64(len(delays))
				return nil
			})
		})
		if err == nil {
			r = LatencyResult{Audit: s.audit, Rate: cfg.Rate, Median: delaysOf(medians), P99: delaysOf(tails)}
		}
		return err
	})
	return r, err
}

func delaysOf(turns map[string][]float64) Delays {
	kernel, user := turns[kernelPath], turns[userPath]
	return Delays{Kernel: measure.SpreadOf(kernel), User: measure.SpreadOf(user), Ratio: measure.RatioOf(kernel, user)}
}

func (s *stand) timeHits(ctx context.Context, front *redirect.Front, cfg LatencyConfig) (delays []time.Duration, err error) {
	if err := s.fill(ctx, front, 0, latencyPieces); err != nil {
		return nil, err
	}
	flows, err := s.join(ctx, front, 0, 1)
	if err != nil {
		return nil, err
	}
	before := s.read(front)
	err = sinking(func() error {
		return apart(func() (err error) {
			delays, err = s.askOneByOne(ctx, flows[0], cfg)
			return err
		})
	}, s.lanSink, s.wanSink)
	if err == nil {
		err = await(ctx, "the engine to count its hits", time.Millisecond, func() bool {
			return front.Stats().Requests() >= before.Requests()+uint64(cfg.Requests)
		})
	}
	var c checks
	after := s.read(front)
	c.undisturbed(before, after)
	c.hits(front.Datapath(), uint64(cfg.Requests), before, after)
	return delays, c.join(err)
}

// apart runs fn on a core of its own, and the rest of the process on another.
func apart(fn func() error) error {
	return onCores(2, func(cores []int) error {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := errors.Join(setAffinity(setOf(cores[1])), unix.SchedSetaffinity(0, setOf(cores[0]))); err != nil {
			return err
		}
		return fn()
	})
}

// askOneByOne acknowledges each piece in a datagram of its own, once it has verified it.
func (s *stand) askOneByOne(ctx context.Context, f flow, cfg LatencyConfig) ([]time.Duration, error) {
	delays := make([]time.Duration, cfg.Requests)
	step, next := time.Second/time.Duration(cfg.Rate), time.Now()
	for i := range delays {
		number := uint64(i % latencyPieces)
		one := []ask{{f, ppspp.Range{First: number, Last: number}}}
		for time.Now().Before(next) { // sleeping would cool the core
		}
		next = time.Now().Add(step)
		var err error
		if delays[i], err = s.timeReply(func() error { return s.tell(ppspp.Request, one) }); err != nil {
			return nil, fmt.Errorf("wait for piece %d: %w", number, err)
		}
		_, got, err := s.receivePiece()
		if err == nil && got != number {
			err = fmt.Errorf("%w: piece %d came in place of %d", errDisturbed, got, number)
		}
		if err = errors.Join(err, ctx.Err(), s.tell(ppspp.Have, one)); err != nil {
			return nil, err
		}
	}
	return delays, nil
}

// timeReply runs from before send until the sink sees a reply. The sink reads
// the clock, since waking the viewer's socket can take longer than a hit.
func (s *stand) timeReply(send func() error) (time.Duration, error) {
	s.lanSink.wakeAt.Store(s.lanSink.replies.Load() + 1)
	var start unix.Timespec
	if err := errors.Join(unix.ClockGettime(unix.CLOCK_MONOTONIC, &start), send()); err != nil {
		return 0, err
	}
	err := s.lan.spin(time.Now().Add(patience))
	return time.Duration(s.lanSink.wokeAt.Load() - start.Nano()), err
}
