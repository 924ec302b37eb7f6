package iptv

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/pause"
)

// Start is how long a relay takes from a viewer's connecting to a whole key frame, on a channel that another watches.
type Start struct {
	Name string `json:"name"`
	Delivery
	Milliseconds measure.Spread `json:"ms"` // over the probes of all turns
}

func (b *bench) measureStarts(ctx context.Context) ([]Start, error) {
	starts, waits := make([]Start, len(b.relays)), make([][]float64, len(b.relays))
	err := measure.ByTurns(b.Plan, "first key frame", b.numbers(), func(i int) error {
		probes, turn := make([]viewer, b.Probes), make([]float64, b.Probes)
		delivery, err := b.withCrowd(ctx, b.relays[i], Shape{1, 1}, func(ctx context.Context, _ *crowd) error {
			return b.probe(ctx, probes, turn)
		})
		for p := range probes {
			delivery.add(probes[p].Delivery)
		}
		starts[i].add(delivery)
		waits[i] = append(waits[i], turn...)
		starts[i].Name, starts[i].Milliseconds = b.relays[i].name, measure.SpreadOf(waits[i])
		return err
	})
	return starts, err
}

// probe has viewers come at even steps through one group of pictures.
func (b *bench) probe(ctx context.Context, probes []viewer, milliseconds []float64) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var all errgroup.Group
	for i := range probes {
		all.Go(func() error {
			pause.For(ctx, gopTime*time.Duration(i)/time.Duration(len(probes)))
			v, began := &probes[i], time.Now()
			err := v.watch(ctx, b.campus.LAN, func() bool { return v.keyed })
			milliseconds[i] = time.Since(began).Seconds() * 1000
			return err
		})
	}
	return all.Wait()
}
