package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/bench/tv"
	"slwcache/internal/units"
)

func benchRTSPCommand(e *env) *cobra.Command {
	var cfg tv.Config
	cmd := &cobra.Command{
		Use:   "rtsp",
		Short: "Measure how many time-shifted streams the proxy carries, and how soon they start",
		Long: `Start an origin and "slwcache run --rtsp" on loopback. Time PLAY to the first RTP
packet on a hit, while other streams run. Then play many streams of 2.5 Mbit/s over
TCP at different shifts, and measure their rate and the proxy's CPU time. The exit
status is 1 if a packet was lost or corrupt, or a viewer went to the origin.`,
		Example: `  slwcache bench rtsp
  slwcache bench rtsp --streams 2000 --duration 30s --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cfg.Validate(); err != nil {
				return usagef("--%w", err)
			}
			if cfg.Program, err = os.Executable(); err != nil {
				return err
			}
			cfg.Log = e.log
			r, err := tv.Run(cmd.Context(), cfg)
			if cmd.Context().Err() != nil {
				return errors.New("interrupted before the last measurement")
			}
			if err != nil {
				return err
			}
			return errors.Join(e.print(r, func(w io.Writer) { writeRTSPBench(w, r) }), r.Err())
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Streams, "streams", 1000, "streams whose rate is measured")
	flags.DurationVar(&cfg.Duration, "duration", 10*time.Second, "how long their rate is measured")
	flags.IntVar(&cfg.Channels, "channels", 5, "channels that the streams share")
	flags.DurationVar(&cfg.Shift, "shift", 10*time.Second, "the most that a stream is behind live")
	flags.IntVar(&cfg.Background, "background", 190, "streams that run while PLAY is timed")
	flags.IntVar(&cfg.Probes, "probes", 1000, "PLAYs that are timed")
	return cmd
}

func writeRTSPBench(w io.Writer, r tv.Result) {
	c, s := r.Capacity, r.Start
	verdict := "full rate"
	if !c.FullRate {
		verdict = "below full rate"
	}
	t := newTable("ll")
	t.row("Streams", fmt.Sprintf("%s of %.1f Mbit/s over TCP, from %d sessions at the origin", units.Count(c.Streams), float64(r.BitRate)/1e6, c.Upstream))
	t.row("Packets", fmt.Sprintf("%s received, %s lost, %s corrupt; %d streams broke off",
		units.Count(c.Packets), units.Count(c.Lost), units.Count(c.Corrupt), c.Broken))
	t.row("Rate", fmt.Sprintf("%s on average and %s for the slowest, over %.1f s: %s", units.Percent(c.MeanRate), units.Percent(c.LeastRate), c.Seconds, verdict))
	t.row("Proxy's CPU", fmt.Sprintf("%.3f%% of a core for each stream", 100*c.CPUPerStream))
	t.row("PLAY to RTP", fmt.Sprintf("median %.2f ms, 99th percentile %.2f ms, most %.2f ms (%s hits, %s streams running)",
		s.Median, s.P99, s.Max, units.Count(s.Probes), units.Count(s.Streams)))
	t.write(w)
}
