package web

import (
	"context"
	"fmt"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/pause"
)

const (
	sampleInterval = 10 * time.Millisecond
	oversupply     = 2 // the channels' windows, as a multiple of the memory
)

// footprint has a crowd watch more than a new slwcache can hold.
func (r *rig) footprint(ctx context.Context) (Footprint, error) {
	r.Log.Info().Int("clients", r.Clients).Msg("measuring memory")
	f := Footprint{Clients: r.Clients, Memory: r.Memory, Limit: measure.MemoryLimit(r.Memory)}
	s, err := r.start(ctx, r.slwcache(r.Memory))
	if err != nil {
		return f, err
	}
	defer s.stop()
	channels := int((oversupply*r.Memory-1)/int64(window*segmentSize)) + 1
	channel := func(i int) string { return fmt.Sprintf("crowd%d", i%channels) }
	gauge, err := measure.NewGauge(s.PID)
	if err != nil {
		return f, err
	}
	clients, err := r.gather(ctx, s, r.Clients, channel)
	if err != nil {
		return f, err
	}
	defer clients.close()

	// Each starts at another place, and together they ask for every segment.
	played := max(2, (channels*window-1)/r.Clients+1)
	watch := func(i int, c *client) error {
		for n := range played {
			if err := c.get(r.origin.segmentPath(channel(i), (i/channels*played+n)%window)); err != nil {
				return err
			}
		}
		return ctx.Err()
	}
	before := r.origin.fetches()
	err = pause.During(func() error { return clients.each(watch) }, sampleInterval, func() error {
		total, bodies, err := gauge.Read()
		f.Peak, f.Bodies = max(f.Peak, total), max(f.Bodies, bodies)
		return err
	})
	f.Verified, f.Fetched = int64(played*r.Clients), (r.origin.fetches()-before)*int64(segmentSize)
	f.Within = f.Peak <= f.Limit
	return f, err
}
