// Package web measures slwcache's HTTP cache beside nginx and Varnish, on
// loopback: hits on one core, the wait for a fetch under way, and memory. It
// needs Linux, wrk and taskset. No figure comes from a run with a wrong reply.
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
	"slwcache/internal/units"
)

const (
	maxClients = 10000
	minMemory  = 16 * units.MiB
	maxMemory  = 4 * units.GiB
)

// Config sizes Run.
type Config struct {
	measure.Plan
	Program        string // the slwcache executable
	Nginx, Varnish string // their executables; "" leaves one out

	Duration    time.Duration // of each run of wrk
	Connections int           // of wrk
	Waiters     int
	Clients     int   // while memory is measured
	Memory      int64 // slwcache's --memory meanwhile
}

// Validate names the first setting that is out of range.
func (c Config) Validate() error {
	if c.Duration < time.Second || c.Duration%time.Second != 0 {
		return errors.New("duration must be a whole number of seconds, 1s or more")
	}
	return cmp.Or(
		c.CheckTurns(),
		measure.InRange("connections", c.Connections, 1, maxClients),
		measure.InRange("waiters", c.Waiters, 1, maxClients),
		measure.InRange("clients", c.Clients, 1, maxClients),
		measure.MemoryInRange(c.Memory, minMemory, maxMemory),
	)
}

// Result has every measurement. In each list slwcache comes first.
type Result struct {
	ServerCore  int `json:"server_core"`
	ClientCore  int `json:"client_core"`
	Turns       int `json:"turns"`
	Connections int `json:"connections"`
	Waiters     int `json:"waiters"`

	Hits   []Hits    `json:"hits"`
	Waits  []Wait    `json:"waits"`
	Memory Footprint `json:"memory"`
}

// Hits compares the servers on one kind of object.
type Hits struct {
	Object  string `json:"object"`
	Servers []Rate `json:"servers"`
	// Wall and CPU are slwcache's speed over the faster peer's, taken turn by
	// turn: by requests a second, and by CPU time. Nil without peers.
	Wall *measure.Spread `json:"wall_ratio"`
	CPU  *measure.Spread `json:"cpu_ratio"`
}

// Rate is one server's speed.
type Rate struct {
	Server    string         `json:"server"`
	PerSecond measure.Spread `json:"requests_per_second"`
	CPU       measure.Spread `json:"cpu_microseconds"`        // for each request, of all its processes
	ClientCPU measure.Spread `json:"client_cpu_microseconds"` // likewise of wrk, on whose core the kernel may do some of the sending
	Requests  int64          `json:"requests"`                // all counted
	Verified  int64          `json:"verified"`                // further ones, compared with the origin's bytes
}

// Wait is the time from the origin's first byte of a body to a waiter's.
type Wait struct {
	Server  string         `json:"server"`
	Median  measure.Spread `json:"median_ms"`
	Last    measure.Spread `json:"last_ms"`
	Fetches int64          `json:"fetches"` // the most in any turn
}

// Footprint is slwcache's memory under a crowd, in bytes.
type Footprint struct {
	Clients  int   `json:"clients"`
	Verified int64 `json:"verified"` // segments
	Fetched  int64 `json:"fetched"`  // bytes from the origin
	Memory   int64 `json:"memory"`
	Bodies   int64 `json:"bodies"` // the peak of its memory files
	Peak     int64 `json:"peak"`   // resident, with those files
	Limit    int64 `json:"limit"`
	Within   bool  `json:"within"`
}

// lead divides the first server's speeds by the best of the others', turn by turn.
func lead(speeds [][]float64) *measure.Spread {
	if len(speeds) < 2 {
		return nil
	}
	best := slices.Clone(speeds[1])
	for _, peer := range speeds[2:] {
		for turn, speed := range peer {
			best[turn] = max(best[turn], speed)
		}
	}
	return new(measure.RatioOf(speeds[0], best))
}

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

// twoCores returns the last two cores that this process may use.
func twoCores() (a, b int, err error) {
	cores, err := measure.Cores()
	if n := len(cores); n >= 2 {
		return cores[n-2], cores[n-1], nil
	}
	return 0, 0, cmp.Or(err, errors.New("this benchmark needs two cores: one for the server and one for wrk"))
}
