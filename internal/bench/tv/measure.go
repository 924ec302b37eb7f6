package tv

import (
	"context"
	"math"
	"slices"
	"time"

	"slwcache/internal/bench/measure"
	"slwcache/internal/lab"
)

// probeGap is no divisor of a frame's time, so that probes meet every phase of it.
const probeGap = 7 * time.Millisecond

func measureCapacity(ctx context.Context, cfg Config) (c Capacity, err error) {
	r, err := startRig(ctx, cfg, cfg.Streams)
	if err != nil {
		return c, err
	}
	cfg.Log.Info().Int("streams", cfg.Streams).Msg("measuring their rate")
	start, before := time.Now(), r.received()
	err = wait(ctx, cfg.Duration)
	elapsed, after := time.Since(start), r.received()
	c.Delivery = r.stop()
	if err != nil {
		return c, err
	}
	perSecond := r.origin.Channels[0].PacketsIn(time.Second)
	c.Seconds, c.LeastRate = elapsed.Seconds(), math.Inf(1)
	for i := range after {
		rate := float64(after[i]-before[i]) / (perSecond * c.Seconds)
		c.MeanRate, c.LeastRate = c.MeanRate+rate/float64(len(after)), min(c.LeastRate, rate)
	}
	c.FullRate = c.MeanRate >= fullMean && c.LeastRate >= fullLeast
	c.CPUPerStream = r.proxy.cpu().Seconds() / (float64(max(c.Packets, 1)) / perSecond)
	return c, nil
}

func measureStart(ctx context.Context, cfg Config) (s Start, err error) {
	r, err := startRig(ctx, cfg, cfg.Background)
	if err != nil {
		return s, err
	}
	cfg.Log.Info().Int("streams", cfg.Background).Int("probes", cfg.Probes).Msg("timing PLAY")
	waits := make([]float64, cfg.Probes)
	for i := 0; i < len(waits) && err == nil; i++ {
		if waits[i], err = probe(ctx, r.tuning(i)); err == nil {
			err = wait(ctx, probeGap)
		}
	}
	s.Delivery = r.stop()
	slices.Sort(waits)
	spread := measure.SpreadOf(waits)
	s.Probes, s.Median, s.Max = len(waits), spread.Median, spread.Max
	s.P99 = waits[(len(waits)*99+99)/100-1]
	return s, err
}

// probe returns the milliseconds from PLAY to a verified first packet.
func probe(ctx context.Context, t lab.Tuning) (float64, error) {
	t.Sample = 1
	v, err := lab.Tune(ctx, t)
	if err != nil {
		return 0, err
	}
	defer v.Close()
	start := time.Now()
	if err := begin(v); err != nil {
		return 0, err
	}
	return time.Since(start).Seconds() * 1000, v.Fault()
}

func begin(v *lab.TVViewer) error {
	if err := v.Play(); err != nil {
		return err
	}
	return v.Next()
}

func wait(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
