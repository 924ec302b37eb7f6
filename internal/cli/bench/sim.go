package bench

import (
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/simspeed"
	"slwcache/internal/units"
)

func simCommand(e *cli.Env) *cobra.Command {
	var cfg simspeed.Config
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Time the simulator against libCacheSim, and slw against lru",
		Long: `Write the paper's workload to a temporary oracleGeneral file, at its full audience
and at 3%, and time whole processes on it by turns: 'sim' with lru, with slw, and
libCacheSim's cachesim, whose miss ratio must agree. Time the two policies alone
as well, and measure the peak memory of 'sim --generate'. It needs Linux, not root.`,
		Example: `  slwcache bench sim --cachesim ./cachesim
  slwcache bench sim --duration 3000s --json`,
	}
	flags := cmd.Flags()
	flags.StringVar(&cfg.Cachesim, "cachesim", "", "the `PATH` of libCacheSim's cachesim (default: leave it out)")
	flags.IntVar(&cfg.Turns, "turns", 5, "measurements of each contender")
	flags.Int64Var(&cfg.Requests, "requests", 20_000_000, "requests in each measurement; the file takes 24 bytes for each")
	flags.Float64Var(&cfg.Scale, "scale", 1, "the audience for the measurement of memory; 1 is the paper's")
	flags.DurationVar(&cfg.Duration, "duration", 150*time.Second, "the trace's length for the measurement of memory; the paper's is 3000s")
	return attach(e, cmd, benchmark[simspeed.Config, simspeed.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: simspeed.Run, write: writeSimBench,
		prepare: func([]string) error { return findCachesim(&cfg.Cachesim) },
	})
}

// findCachesim makes a path, if one was given, absolute: the program runs in another folder.
func findCachesim(path *string) error {
	if *path == "" {
		return nil
	}
	found, err := exec.LookPath(*path)
	if err == nil {
		*path, err = filepath.Abs(found)
	}
	if err != nil {
		return cli.Usagef("--cachesim: %w", err)
	}
	return nil
}

func writeSimBench(w io.Writer, r simspeed.Result) {
	t := cli.NewTable("lrlrlrr")
	t.Row("MEASURE", "AUDIENCE", "THIS", "NS/REQUEST", "AGAINST", "NS/REQUEST", "TIMES AS FAST")
	for _, c := range r.Comparisons {
		t.Row(c.Measure, units.Percent(c.Scale), c.Subject.Name, spreadText(c.Subject.Nanoseconds, 1),
			c.Baseline.Name, spreadText(c.Baseline.Nanoseconds, 1), spreadText(c.Speedup, 2))
	}
	t.Write(w)
	fmt.Fprintf(w, "\nCPU time: median (least-most) of %d turns of %s requests, with %d pieces.\n", r.Turns, units.Count(r.Requests), r.Size)
	m := r.Memory
	fmt.Fprintf(w, "Peak memory: %s for %s together, with %d pieces and %s requests.\n",
		units.Bytes(m.Peak), strings.Join(m.Policies, ", "), m.Size, units.Count(m.Requests))
}
