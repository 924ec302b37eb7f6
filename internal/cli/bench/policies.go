package bench

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/simspeed"
	"slwcache/internal/units"
)

func policiesCommand(e *cli.Env) *cobra.Command {
	cfg := simspeed.HitsConfig{Workload: cli.QuickWorkload()}
	cfg.Workload.Duration = 100 * time.Second
	cmd := &cobra.Command{
		Use:   "policies",
		Short: "Compare slw-fit's hit ratio with those of libCacheSim's policies",
		Long: `Write a live trace for each seed to a temporary oracleGeneral file, with the flags of
'trace gen', and play it through our policies and through the online ones of
libCacheSim's cachesim. The two must count the same requests, and agree on LRU.`,
		Example: `  slwcache bench policies --cachesim ./cachesim
  slwcache bench policies --cachesim ./cachesim --peer ARC,LHD --stay 30s --json`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false // so that the workload's stand together
	flags.StringVar(&cfg.Cachesim, "cachesim", "", "the `PATH` of libCacheSim's cachesim")
	flags.StringSliceVar(&cfg.Peers, "peer", simspeed.Peers(), "`NAMES` of cachesim's policies")
	flags.Int64SliceVar(&cfg.Sizes, "size", []int64{500, 1000, 2000, 3000, 4000}, "`SIZES` of caches, in pieces")
	cli.RefuseGrouped(flags, "size")
	flags.DurationVar(&cfg.Warmup, "warmup", 40*time.Second, "time in which the caches fill and nothing is counted")
	flags.IntVar(&cfg.Seeds, "seeds", 3, "`N` traces, whose seeds count up from --seed")
	flags.AddFlagSet(cli.WorkloadFlags(&cfg.Workload))
	return attach(e, cmd, benchmark[simspeed.HitsConfig, simspeed.Hits]{
		cfg: &cfg, log: &cfg.Log, run: simspeed.CompareHits, write: writePoliciesBench,
		prepare: func([]string) error { return findCachesim(&cfg.Cachesim) },
	})
}

func writePoliciesBench(w io.Writer, h simspeed.Hits) {
	t := cli.NewTable("l" + strings.Repeat("r", len(h.Sizes)))
	row := func(title string, cell func(size int) string) {
		cells := []string{title}
		for i := range h.Sizes {
			cells = append(cells, cell(i))
		}
		t.Row(cells...)
	}
	row("% HITS AT SIZE", func(i int) string { return fmt.Sprint(h.Sizes[i]) })
	for _, group := range [][]simspeed.PolicyHits{h.Ours, h.Peers} {
		for _, p := range group {
			row(p.Policy, func(i int) string { return spreadIn(p.HitRatios[i], 0.01, 1) })
		}
		t.Row()
	}
	row("Best peer", func(i int) string { return h.Leads[i].Best })
	row("slw-fit's lead", func(i int) string { return spreadIn(h.Leads[i].Margin, 0.01, 1) })
	t.Write(w)
	fmt.Fprintf(w, "\nMedian (least-most) of %d traces, with %s requests in all. Ours come first; opt knows the future.\n", h.Seeds, units.Count(h.Requests))
	if h.Ahead {
		fmt.Fprintln(w, "slw-fit is ahead of every peer at every size, on every trace.")
	} else {
		fmt.Fprintln(w, "slw-fit is not always ahead.")
	}
}
