package tv

import (
	"context"
	"slices"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/rtsplab"
)

// probeInterval is no divisor of a frame's time, so that probes meet every phase of it.
const probeInterval = 7 * time.Millisecond

// Start is the time from PLAY to the first RTP packet on a hit, in milliseconds.
type Start struct {
	Delivery
	Probes int     `json:"probes"`
	Median float64 `json:"median_ms"`
	P99    float64 `json:"p99_ms"`
	Max    float64 `json:"max_ms"`
}

func (b *bench) measureStart(ctx context.Context) (s Start, err error) {
	b.Log.Info().Int("streams", b.Background).Int("probes", b.Probes).Msg("timing PLAY")
	c, err := b.gather(ctx, b.slwcache(), b.Background, b.Shift)
	if err != nil {
		return s, err
	}
	waits := make([]float64, b.Probes)
	for i := 0; i < len(waits) && err == nil; i++ {
		if waits[i], err = probe(ctx, c.tuning(i)); err == nil {
			err = wait(ctx, probeInterval)
		}
	}
	s.Delivery = c.disperse()
	slices.Sort(waits)
	spread := measure.SpreadOf(waits)
	s.Probes, s.Median, s.Max = len(waits), spread.Median, spread.Max
	s.P99 = waits[(len(waits)*99+99)/100-1]
	return s, err
}

// probe returns the milliseconds from PLAY to a verified first packet.
func probe(ctx context.Context, t rtsplab.Tuning) (float64, error) {
	t.Sample = 1
	v, err := rtsplab.Tune(ctx, t)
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
