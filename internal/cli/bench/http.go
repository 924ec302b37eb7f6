package bench

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/bench/web"
	"slwcache/internal/units"
)

func httpCommand(e *cli.Env) *cobra.Command {
	var cfg web.Config
	cmd := &cobra.Command{
		Use:   "http",
		Short: "Compare the HTTP cache with nginx and Varnish, and measure its memory",
		Long: `Start slwcache, nginx and Varnish on loopback, all on one core, and measure them by
turns: hits under wrk, and the first byte for clients that wait on a slow fetch.
Then measure slwcache's peak memory under a crowd; over its limit, the exit status
is 1. It needs Linux, two cores and wrk, not root. A peer not on PATH is left out.`,
		Example: `  slwcache bench http
  slwcache bench http --turns 9 --duration 5s --json`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 5, "measurements of each server")
	flags.DurationVar(&cfg.Duration, "duration", 2*time.Second, "the length of each run of wrk")
	flags.IntVar(&cfg.Connections, "connections", 64, "wrk's connections")
	flags.IntVar(&cfg.Waiters, "waiters", 200, "clients that wait on one slow fetch")
	flags.IntVar(&cfg.Clients, "clients", 2000, "clients while memory is measured")
	cli.SizeVar(flags, &cfg.Memory, "memory", config.DefaultMemory, "slwcache's memory for segments while memory is measured")
	return attach(e, cmd, benchmark[web.Config, web.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: measureHTTP, write: writeHTTPBench,
		verdict: func(r web.Result) error { return overLimit("slwcache", r.Memory.Within, r.Memory.Peak-r.Memory.Limit) },
	})
}

// measureHTTP finds the programs, and runs them.
func measureHTTP(ctx context.Context, cfg web.Config) (r web.Result, err error) {
	if err := measure.CheckSystem(); err != nil {
		return r, err
	}
	if _, err := exec.LookPath("wrk"); err != nil {
		return r, fmt.Errorf("this benchmark needs wrk: %w", err)
	}
	const leftOut = "it is left out; it is often in /usr/sbin"
	cfg.Nginx, cfg.Varnish = optional(cfg.Log, "nginx", leftOut), optional(cfg.Log, "varnishd", leftOut)
	return web.Run(ctx, cfg)
}

func writeHTTPBench(w io.Writer, r web.Result) {
	t := cli.NewTable("llrrr")
	t.Row("HITS", "SERVER", "REQUESTS/S", "CPU US/REQUEST", "WRK'S CPU")
	for _, h := range r.Hits {
		for _, s := range h.Servers {
			t.Row(h.Object, s.Server, spreadText(s.PerSecond, 0), spreadText(s.CPU, 1), spreadText(s.ClientCPU, 1))
		}
		if h.Wall != nil {
			t.Row(h.Object, "times the faster peer", spreadText(*h.Wall, 2), spreadText(*h.CPU, 2), "")
		}
	}
	t.Write(w)
	fmt.Fprintln(w)
	t = cli.NewTable("lrrr")
	t.Row(fmt.Sprintf("%d WAITERS", r.Waiters), "MEDIAN FIRST BYTE, MS", "LAST, MS", "FETCHES")
	for _, s := range r.Waits {
		t.Row(s.Server, spreadText(s.Median, 1), spreadText(s.Last, 1), units.Count(s.Fetches))
	}
	t.Write(w)
	m := r.Memory
	fmt.Fprintf(w, "\nMedian (least-most) of %d turns, with the server on core %d and wrk on core %d.\n", r.Turns, r.ServerCore, r.ClientCore)
	fmt.Fprintf(w, "Peak memory with %s clients: %s, with up to %s of bodies. The limit is %s.\n",
		units.Count(m.Clients), units.Bytes(m.Peak), units.Bytes(m.Bodies), units.Bytes(m.Limit))
}
