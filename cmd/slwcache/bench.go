package main

import (
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"slwcache/bench/load"
	"slwcache/internal/gateway"
	"slwcache/internal/units"
)

func benchCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the speed and memory of the gateway, the simulator and replay",
		Long: `datapath, memory and soak put the real gateway under load, between network namespaces
that end with the command. They need Linux and root, and touch none of this
machine's interfaces.`,
		Example: `  sudo slwcache bench datapath
  sudo slwcache bench memory --json
  slwcache bench sim
  slwcache bench replay
  slwcache bench http
  slwcache bench rtsp`,
	}
	cmd.AddCommand(benchDatapathCommand(e), benchMemoryCommand(e), benchSimCommand(e), benchReplayCommand(e), benchHTTPCommand(e), benchRTSPCommand(e), benchSoakCommand(e))
	return cmd
}

func benchDatapathCommand(e *env) *cobra.Command {
	var cfg load.DatapathConfig
	cmd := &cobra.Command{
		Use:   "datapath",
		Short: "Compare the kernel and user paths in hits a second on one core",
		Long: `Fill the gateway with signed pieces, then time hits at 1 and 8 pieces a request,
on the kernel and user paths by turns. The gateway and the load share one core.
A wrong reply fails the run; a lost or repeated one discards the turn.`,
		Example: `  sudo slwcache bench datapath
  sudo taskset -c 3 slwcache bench datapath --turns 15 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cfg.Validate(); err != nil {
				return usagef("--%w", err)
			}
			cfg.Log = e.log
			r, err := load.Datapath(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			return e.print(r, func(w io.Writer) { writeDatapathBench(w, r) })
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 7, "measurements of each path")
	flags.IntVar(&cfg.Viewers, "viewers", 128, "viewers, each with one request under way")
	flags.IntVar(&cfg.Pieces, "pieces", 2048, "pieces that each viewer asks for in a measurement")
	return cmd
}

func writeDatapathBench(w io.Writer, r load.DatapathResult) {
	rate := func(s load.Spread) string {
		return fmt.Sprintf("%.0fk (%.0f-%.0f)", s.Median/1000, s.Min/1000, s.Max/1000)
	}
	t := newTable("lrrrr")
	t.row("CLOCK", "PIECES/REQUEST", "KERNEL PIECES/S", "USER PIECES/S", "RATIO")
	row := func(clock string, width int, v load.Rates) {
		ratio := fmt.Sprintf("%.2f (%.2f-%.2f)", v.Ratio.Median, v.Ratio.Min, v.Ratio.Max)
		t.row(clock, strconv.Itoa(width), rate(v.Kernel), rate(v.User), ratio)
	}
	for _, c := range r.Results {
		row("wall", c.PiecesPerRequest, c.Wall)
	}
	for _, c := range r.Results {
		row("cpu", c.PiecesPerRequest, c.CPU)
	}
	t.write(w)
	fmt.Fprintf(w, "\nMedian (least-most) of %d turns on core %d, with %d discarded.\n%s replies counted, %s verified in full.\n",
		r.Turns, r.Core, r.Discarded, units.Count(r.Replies), units.Count(r.Verified))
}

func benchMemoryCommand(e *env) *cobra.Command {
	var cfg load.MemoryConfig
	cmd := &cobra.Command{
		Use:   "memory",
		Short: "Measure peak memory with many flows and a full store",
		Long: `Start 'slwcache run', open flows through it and stream twice what its store
holds. Then compare its peak resident memory and its kernel maps with --memory
plus ` + units.Bytes(load.Headroom) + `. If they take more, the exit status is 1.`,
		Example: `  sudo slwcache bench memory
  sudo slwcache bench memory --memory 1GiB --flows 16000`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cfg.Validate(); err != nil {
				return usagef("--%w", err)
			}
			cfg.Log = e.log
			if cfg.Program, err = os.Executable(); err != nil {
				return err
			}
			r, err := load.Memory(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			if err := e.print(r, func(w io.Writer) { writeMemoryBench(w, r) }); err != nil || r.Within {
				return err
			}
			return fmt.Errorf("the gateway took %s more than its limit", units.Bytes(r.Total-r.Limit))
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Flows, "flows", 12000, "flows to open")
	sizeVar(flags, &cfg.Memory, "memory", gateway.DefaultMemory, "the gateway's memory for pieces")
	choiceVar(flags, &cfg.Datapath, "datapath", gateway.DefaultDatapath, gateway.Datapaths(), "who answers hits")
	return cmd
}

func writeMemoryBench(w io.Writer, r load.MemoryResult) {
	t := newTable("lr")
	t.row("process, at its peak", units.Bytes(r.Process))
	t.row("kernel maps, with the store", units.Bytes(r.Maps))
	t.row("total", units.Bytes(r.Total))
	t.row("limit", units.Bytes(r.Limit))
	t.write(w)
	fmt.Fprintf(w, "\n%s flows on %d channels, %s path. %s of pieces stored, %s received and verified.\n",
		units.Count(r.Flows), r.Channels, r.Datapath, units.Bytes(r.StoreUsed), units.Count(r.Verified))
}
