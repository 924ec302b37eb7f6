package tv

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"
)

// Streams are at full rate if they get these parts of what was broadcast
// meanwhile: all together, and the slowest.
const fullMean, fullMin = 0.99, 0.95

// Capacity is how a relay carried many streams.
type Capacity struct {
	Delivery
	Seconds float64 `json:"seconds"`
	// Rates are parts of BitRate.
	MeanRate  float64 `json:"mean_rate"`
	LeastRate float64 `json:"least_rate"`
	FullRate  bool    `json:"full_rate"`
	// CPUPerStream is the part of one core that the relay takes for a stream.
	CPUPerStream float64 `json:"cpu_per_stream"`
}

// measureCapacity watches a crowd for a length of time, once all of it plays.
func (b *bench) measureCapacity(ctx context.Context, who contender, streams int, shift, length time.Duration) (m Capacity, err error) {
	b.Log.Info().Str("relay", who.name).Int("streams", streams).Stringer("shift", shift).Msg("measuring rate and CPU time")
	c, err := b.gather(ctx, who, streams, shift)
	if err != nil {
		return m, err
	}
	before, errBefore := c.read()
	err = wait(ctx, length)
	after, errAfter := c.read()
	m.Delivery = c.disperse()
	if err = cmp.Or(err, errBefore, errAfter); err != nil {
		return m, err
	}
	perSecond, video := b.origin.Channels[0].PacketsIn(time.Second), 0.0
	m.Seconds, m.LeastRate = after.at.Sub(before.at).Seconds(), math.Inf(1)
	for i := range streams {
		seconds := float64(after.packets[i]-before.packets[i]) / perSecond
		video, m.LeastRate = video+seconds, min(m.LeastRate, seconds/m.Seconds)
	}
	if video == 0 {
		return m, fmt.Errorf("%s sent nothing in %v %s", who.name, length, m.Fault)
	}
	m.MeanRate = video / m.Seconds / float64(streams)
	m.FullRate = m.MeanRate >= fullMean && m.LeastRate >= fullMin
	m.CPUPerStream = (after.cpu - before.cpu).Seconds() / video
	return m, nil
}
