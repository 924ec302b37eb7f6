package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"slwcache/internal/lab/bench/measure"
)

// rig is what the measurements share.
type rig struct {
	Config
	origin                 *origin
	dir                    string
	serverCore, clientCore int
}

// Run starts an origin and the servers, measures them and stops them.
func Run(ctx context.Context, cfg Config) (result Result, err error) {
	r := &rig{Config: cfg}
	if r.clientCore, r.serverCore, err = twoCores(); err != nil {
		return result, err
	}
	if r.dir, err = os.MkdirTemp("", "slwcache-bench-"); err != nil {
		return result, err
	}
	defer os.RemoveAll(r.dir)
	if r.origin, err = startOrigin(); err != nil {
		return result, err
	}
	defer r.origin.server.Close()

	result = Result{ServerCore: r.serverCore, ClientCore: r.clientCore, Turns: cfg.Turns, Connections: cfg.Connections, Waiters: cfg.Waiters}
	if err := r.compare(ctx, &result); err != nil {
		return result, err
	}
	if result.Memory, err = r.footprint(ctx); err != nil {
		return result, fmt.Errorf("measure memory: %w", err)
	}
	return result, nil
}

func (r *rig) compare(ctx context.Context, result *Result) (err error) {
	var servers []*server
	for _, c := range r.contenders() {
		s, err := r.start(ctx, c)
		if err != nil {
			return err
		}
		defer s.stop()
		servers = append(servers, s)
	}
	for _, w := range workloads() {
		hits, err := r.hits(ctx, servers, w)
		if err != nil {
			return err
		}
		result.Hits = append(result.Hits, hits)
	}
	result.Waits, err = r.waits(ctx, servers)
	return err
}

// byTurns measures each server once a turn, starting with another each time.
func (r *rig) byTurns(what string, servers []*server, measure func(turn, index int) error) error {
	for turn := range r.Turns {
		r.Log.Info().Int("turn", turn+1).Msg("measuring " + what)
		for i := range servers {
			index := (turn + i) % len(servers)
			if err := measure(turn, index); err != nil {
				return fmt.Errorf("%s, %s: %w", servers[index].name, what, err)
			}
		}
	}
	return nil
}

// during calls sample at once, and then at intervals until work returns.
func during(work func() error, interval time.Duration, sample func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		if err := sample(); err != nil {
			return errors.Join(err, <-done)
		}
		select {
		case err := <-done:
			return err
		case <-time.After(interval):
		}
	}
}

// twoCores returns the last two cores that this process may use.
func twoCores() (a, b int, err error) {
	cores, err := measure.Cores()
	if n := len(cores); n >= 2 {
		return cores[n-2], cores[n-1], nil
	}
	return 0, 0, cmp.Or(err, errors.New("this benchmark needs two cores: one for the server and one for wrk"))
}
