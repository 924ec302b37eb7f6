package bench

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/tv"
	"slwcache/internal/units"
)

func rtspCommand(e *cli.Env) *cobra.Command {
	var cfg tv.Config
	cmd := &cobra.Command{
		Use:   "rtsp",
		Short: "Compare the RTSP proxy with mediamtx, and measure its time-shifted streams",
		Long: `Start an origin and "slwcache run --rtsp" on loopback, and play streams of 2.5 Mbit/s
over TCP. Measure the CPU time for a live stream, by turns with mediamtx if its path
is given. Time PLAY to the first RTP packet on a hit, while other streams run. Then
play many streams at different shifts, and measure their rate and CPU time. The exit
status is 1 if a packet was lost or corrupt, or a channel was fetched twice.`,
		Example: `  slwcache bench rtsp --mediamtx ./mediamtx
  slwcache bench rtsp --streams 2000 --duration 30s --json`,
	}
	flags := cmd.Flags()
	flags.StringVar(&cfg.MediaMTX, "mediamtx", "", "the `PATH` of mediamtx, to compare with")
	flags.IntVar(&cfg.Turns, "turns", 5, "measurements of each relay's live streams")
	flags.IntVar(&cfg.Live, "live", 200, "live streams in each turn")
	flags.IntVar(&cfg.Streams, "streams", 1000, "time-shifted streams whose rate is measured")
	flags.DurationVar(&cfg.Duration, "duration", 10*time.Second, "how long their rate is measured; a relay's turns share as much again")
	flags.IntVar(&cfg.Channels, "channels", 5, "channels that the streams share")
	flags.DurationVar(&cfg.Shift, "shift", 10*time.Second, "the most that a stream is behind live")
	flags.IntVar(&cfg.Background, "background", 190, "streams that run while PLAY is timed")
	flags.IntVar(&cfg.Probes, "probes", 1000, "PLAYs that are timed")
	return attach(e, cmd, benchmark[tv.Config, tv.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: tv.Run, write: writeRTSPBench,
		verdict: tv.Result.Err,
	})
}

func writeRTSPBench(w io.Writer, r tv.Result) {
	writeFanOut(w, r.FanOut)
	fmt.Fprintln(w)
	c, s := r.Capacity, r.Start
	verdict := "full rate"
	if !c.FullRate {
		verdict = "below full rate"
	}
	t := cli.NewTable("ll")
	t.Row("Shifted streams", fmt.Sprintf("%s of %.1f Mbit/s over TCP, from %d sessions at the origin", units.Count(c.Streams), float64(r.BitRate)/1e6, c.Upstream))
	t.Row("Packets", fmt.Sprintf("%s received, %s lost, %s corrupt; %d streams broke off",
		units.Count(c.Packets), units.Count(c.Lost), units.Count(c.Corrupt), c.Broken))
	t.Row("Rate", fmt.Sprintf("%s on average and %s for the slowest, over %.1f s: %s", units.Percent(c.MeanRate), units.Percent(c.LeastRate), c.Seconds, verdict))
	t.Row("Proxy's CPU", fmt.Sprintf("%.3f%% of a core for each stream", 100*c.CPUPerStream))
	t.Row("PLAY to RTP", fmt.Sprintf("median %.2f ms, 99th percentile %.2f ms, most %.2f ms (%s hits, %s streams running)",
		s.Median, s.P99, s.Max, units.Count(s.Probes), units.Count(s.Streams)))
	t.Write(w)
}

func writeFanOut(w io.Writer, f tv.FanOut) {
	const percent = 0.01
	t := cli.NewTable("lrrrrr")
	t.Row(units.Count(f.Relays[0].Streams)+" LIVE STREAMS", "% OF A CORE EACH", "% OF FULL RATE", "PACKETS", "LOST", "CORRUPT")
	for _, r := range f.Relays {
		t.Row(r.Name, spreadIn(r.CPUPerStream, percent, 3), spreadIn(r.MeanRate, percent, 1),
			units.Count(r.Packets), units.Count(r.Lost), units.Count(r.Corrupt))
	}
	t.Write(w)
	fmt.Fprintf(w, "Median (least-most) of %d turns of %.1f s. ", f.Turns, f.Seconds)
	if f.CPURatio == nil {
		fmt.Fprintln(w, "mediamtx is left out: give its path with --mediamtx.")
		return
	}
	fmt.Fprintf(w, "slwcache takes %s times mediamtx's CPU time.\n", spreadText(*f.CPURatio, 2))
}
