package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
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
	defer r.origin.Close()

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
	for _, w := range r.workloads() {
		hits, err := r.hits(ctx, servers, w)
		if err != nil {
			return err
		}
		result.Hits = append(result.Hits, hits)
	}
	result.Waits, err = r.waits(ctx, servers)
	return err
}

// byTurns gives turn the index of each server.
func (r *rig) byTurns(what string, servers []*server, turn func(i int) error) error {
	return measure.ByTurns(r.Plan, what, servers, func(s *server) error {
		if err := turn(slices.Index(servers, s)); err != nil {
			return fmt.Errorf("%s, %s: %w", s.name, what, err)
		}
		return nil
	})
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
