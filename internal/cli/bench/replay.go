package bench

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/replayspeed"
	"slwcache/internal/units"
)

func replayCommand(e *cli.Env) *cobra.Command {
	var cfg replayspeed.Config
	cmd := &cobra.Command{
		Use:   "replay [FILE]",
		Short: "Time replay with each policy against tshark, and measure its memory",
		Long: `Time whole processes on one capture, by turns: 'replay' with each policy, and
'tshark -q -z io,phs' if it is on PATH. All must count the same packets. Without
FILE, generate the demo's crowd among other traffic in a temporary file, and
measure replay's peak memory on that and on a longer one. It needs Linux, not root.`,
		Example: `  slwcache bench replay
  slwcache bench replay campus.pcap --turns 3 --json`,
		Args: cobra.MaximumNArgs(1),
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 3, "measurements of each contender")
	flags.Int64Var(&cfg.Packets, "packets", 1_000_000, "packets to generate; the file takes about 650 bytes for each")
	flags.Int64Var(&cfg.Longer, "longer", 10, "measure memory on a capture `N` times as long too, through a pipe; 1 leaves that out")
	cli.SizeVar(flags, &cfg.Memory, "memory", 8*units.MiB, "replay's memory for pieces; small, so that the capture fills it")
	return attach(e, cmd, benchmark[replayspeed.Config, replayspeed.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: runReplayBench, write: writeReplayBench,
		prepare: func(args []string) error {
			switch {
			case len(args) == 0:
				return nil
			case flags.Changed("packets") || flags.Changed("longer"):
				return cli.Usagef("--packets and --longer size a generated capture: leave them out, or FILE")
			case args[0] == "-" || args[0] == "":
				return cli.Usagef("FILE is read several times, so it must name a file")
			}
			cfg.File = args[0]
			return nil
		},
	})
}

func runReplayBench(ctx context.Context, cfg replayspeed.Config) (replayspeed.Result, error) {
	cfg.Tshark = optional(cfg.Log, "tshark", "there is nothing to compare with")
	return replayspeed.Run(ctx, cfg)
}

func writeReplayBench(w io.Writer, r replayspeed.Result) {
	t := cli.NewTable("lrrrr")
	t.Row("PROGRAM", "1000 PACKETS/S", "MB/S", "SAVED", "TIMES TSHARK")
	for _, c := range r.Policies {
		speedup := "-"
		if c.Speedup != nil {
			speedup = spreadIn(*c.Speedup, 1, 1)
		}
		t.Row("replay, "+c.Name, spreadIn(c.PacketsPerSecond, 1e3, 0), spreadIn(c.BytesPerSecond, 1e6, 0), units.Percent(c.Saved), speedup)
	}
	if c := r.Tshark; c != nil {
		t.Row(c.Name, spreadIn(c.PacketsPerSecond, 1e3, 0), spreadIn(c.BytesPerSecond, 1e6, 0))
	}
	t.Write(w)
	fmt.Fprintf(w, "\nCPU time: median (least-most) of %d turns of %s packets, %s.\n\n", r.Turns, units.Count(r.Packets), units.Bytes(r.Bytes))
	t = cli.NewTable("rrr")
	t.Row("PACKETS", "PEAK MEMORY", "BEYOND "+units.Bytes(r.Memory))
	for _, p := range r.Peaks {
		t.Row(units.Count(p.Packets), units.Bytes(p.Peak), units.Bytes(p.Beyond))
	}
	t.Write(w)
}
