package web

import (
	"context"
	"fmt"
	"sync"
	"time"

	"slwcache/internal/lab/bench/measure"
)

// settle is the cache's time to queue the waiters before the origin answers.
const settle = 100 * time.Millisecond

func (r *rig) waits(ctx context.Context, servers []*server) ([]Wait, error) {
	waits := make([]Wait, len(servers))
	medians, lasts := make([][]float64, len(servers)), make([][]float64, len(servers))
	err := r.byTurns("waiters", servers, func(i int) error {
		before := r.origin.fetches()
		delays, err := r.waitTurn(ctx, servers[i], fmt.Sprintf("slow%d", len(medians[i])))
		medians[i], lasts[i] = append(medians[i], delays.Median), append(lasts[i], delays.Max)
		waits[i].Fetches = max(waits[i].Fetches, r.origin.fetches()-before)
		return err
	})
	if err != nil {
		return nil, err
	}
	for i, s := range servers {
		waits[i].Server, waits[i].Median, waits[i].Last = s.name, measure.SpreadOf(medians[i]), measure.SpreadOf(lasts[i])
	}
	return waits, nil
}

// waitTurn has all waiters ask for a channel's newest segment. It returns the
// milliseconds from the origin's first byte to theirs.
func (r *rig) waitTurn(ctx context.Context, s *server, channel string) (measure.Spread, error) {
	waiters, err := r.gather(ctx, s, r.Waiters, func(int) string { return channel })
	if err != nil {
		return measure.Spread{}, err
	}
	defer waiters.close()
	slow := &slowFetch{open: make(chan struct{}), began: sync.OnceValue(time.Now)}
	path := r.origin.segmentPath(channel, window-1)
	r.origin.slow.Store(slow)
	defer r.origin.slow.Store(nil)

	err = waiters.each(func(_ int, c *client) error { return c.ask(path) })
	time.AfterFunc(settle, func() { close(slow.open) })
	if err != nil {
		return measure.Spread{}, err
	}
	delays := make([]float64, len(waiters))
	err = waiters.each(func(i int, c *client) error {
		first, err := c.receive(path)
		delays[i] = first.Sub(slow.began()).Seconds() * 1e3
		return err
	})
	return measure.SpreadOf(delays), err
}
