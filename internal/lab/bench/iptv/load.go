package iptv

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/pause"
)

const sampleInterval = 20 * time.Millisecond

// Shape is an audience.
type Shape struct {
	Channels int `json:"channels"`
	Viewers  int `json:"viewers"` // of each
}

// Load compares what relays spend on one audience.
type Load struct {
	Shape
	Relays []Cost `json:"relays"` // slwcache first
	// CPURatio is slwcache's CPU time for a packet over that of the peer with the least; nil without a peer.
	CPURatio *measure.Spread `json:"cpu_ratio,omitempty"`
	Best     string          `json:"best_peer,omitempty"`
	Peak     int64           `json:"peak"` // slwcache's resident bytes, with its cache
}

// Cost is one relay's part in a Load. Its Delivery covers all turns.
type Cost struct {
	Name string `json:"name"`
	Delivery
	CPU  measure.Spread `json:"cpu"`  // as a share of one core
	Rate measure.Spread `json:"rate"` // what was delivered, as a share of what was broadcast for the viewers

	cpu, rate  []float64
	atFullRate []float64 // so that a relay gains nothing by falling behind
}

func (b *bench) measureLoad(ctx context.Context, shape Shape) (Load, error) {
	l := Load{Shape: shape, Relays: make([]Cost, len(b.relays))}
	err := measure.ByTurns(b.Plan, fmt.Sprintf("%d channels of %d", shape.Channels, shape.Viewers), b.numbers(), func(i int) error {
		delivery, err := b.withCrowd(ctx, b.relays[i], shape, func(ctx context.Context, c *crowd) error {
			if i > 0 {
				return l.Relays[i].addTurn(ctx, c, b.Duration)
			}
			gauge, err := measure.NewGauge(c.relay.PID)
			if err != nil {
				return err
			}
			return pause.During(func() error { return l.Relays[i].addTurn(ctx, c, b.Duration) }, sampleInterval, func() error {
				resident, _, err := gauge.Read()
				l.Peak = max(l.Peak, resident)
				return err
			})
		})
		l.Relays[i].add(delivery)
		return err
	})
	if err != nil {
		return l, err
	}
	var best *Cost
	for i := range l.Relays {
		c := &l.Relays[i]
		c.Name, c.CPU, c.Rate = b.relays[i].name, measure.SpreadOf(c.cpu), measure.SpreadOf(c.rate)
		if i > 0 && (best == nil || measure.SpreadOf(c.atFullRate).Median < measure.SpreadOf(best.atFullRate).Median) {
			best, l.Best, l.CPURatio = c, c.Name, new(measure.RatioOf(l.Relays[0].atFullRate, c.atFullRate))
		}
	}
	return l, nil
}

func (cost *Cost) addTurn(ctx context.Context, c *crowd, length time.Duration) error {
	began, had := time.Now(), c.received()
	before, errBefore := measure.FamilyTime(c.relay.PID)
	pause.For(ctx, length)
	after, errAfter := measure.FamilyTime(c.relay.PID)
	seconds, packets := time.Since(began).Seconds(), 0.0
	for i, has := range c.received() {
		packets += float64(has - had[i])
	}
	cpu, played := (after - before).Seconds(), max(packets, 1)/float64(len(had))/gopPackets*gopTime.Seconds()
	cost.cpu, cost.rate, cost.atFullRate = append(cost.cpu, cpu/seconds), append(cost.rate, played/seconds), append(cost.atFullRate, cpu/played)
	return cmp.Or(errBefore, errAfter)
}
