package bench

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/iptv"
	"slwcache/internal/units"
)

func iptvCommand(e *cli.Env) *cobra.Command {
	var cfg iptv.Config
	cmd := &cobra.Command{
		Use:   "iptv",
		Short: "Compare the relay of multicast with msd_lite, rtp2httpd and udpxy",
		Long: `Send channels of 8 Mbit/s as multicast between network namespaces, and watch them over
HTTP through slwcache and each peer whose path is given, by turns. Measure the CPU time
for channels with many viewers and with one, and the time to a first key frame. Every
packet is checked. The exit status is 1 if slwcache lost one or took too much memory.`,
		Example: `  sudo slwcache bench iptv --msd-lite ./msd_lite
  sudo slwcache bench iptv --channels 20 --viewers 25 --json`,
	}
	flags := cmd.Flags()
	flags.StringVar(&cfg.MSDLite, "msd-lite", "", "the `PATH` of msd_lite, to compare with")
	flags.StringVar(&cfg.RTP2HTTPD, "rtp2httpd", "", "the `PATH` of rtp2httpd, to compare with")
	flags.StringVar(&cfg.Udpxy, "udpxy", "", "the `PATH` of udpxy, to compare with")
	flags.IntVar(&cfg.Turns, "turns", 3, "measurements of each relay")
	flags.IntVar(&cfg.Shared.Channels, "channels", 10, "channels that viewers share")
	flags.IntVar(&cfg.Shared.Viewers, "viewers", 10, "viewers of each of those")
	flags.IntVar(&cfg.Single, "single", 40, "channels that have one viewer each")
	flags.IntVar(&cfg.Probes, "probes", 20, "viewers whose first key frame is timed in each turn")
	flags.DurationVar(&cfg.WarmUp, "warm-up", 3*time.Second, "how long the viewers play before a measurement")
	flags.DurationVar(&cfg.Duration, "duration", 5*time.Second, "how long CPU time is measured in each turn")
	cli.SizeVar(flags, &cfg.Memory, "memory", 256*units.MiB, "slwcache's memory")
	return attach(e, cmd, benchmark[iptv.Config, iptv.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: iptv.Run, write: writeIPTVBench, verdict: iptv.Result.Err,
	})
}

func writeIPTVBench(w io.Writer, r iptv.Result) {
	const percent = 0.01
	for _, l := range r.Loads {
		t := cli.NewTable("lrrrrrr")
		t.Row(fmt.Sprintf("%d CHANNELS OF %d", l.Channels, l.Viewers), "% OF A CORE", "% OF FULL RATE", "PACKETS", "LOST", "CORRUPT", "CUT OFF")
		for _, c := range l.Relays {
			t.Row(c.Name, spreadIn(c.CPU, percent, 1), spreadIn(c.Rate, percent, 1),
				units.Count(c.Packets), units.Count(c.Lost), units.Count(c.Corrupt), units.Count(c.Broken))
		}
		t.Write(w)
		if l.CPURatio != nil {
			fmt.Fprintf(w, "slwcache takes %s times %s's CPU time for a packet.\n", spreadText(*l.CPURatio, 2), l.Best)
		}
		fmt.Fprintf(w, "With --memory %s it had at most %s resident, and may have %s.\n\n", units.ExactSize(r.Memory), units.Bytes(l.Peak), units.Bytes(r.Limit))
	}
	t := cli.NewTable("lr")
	t.Row("FIRST KEY FRAME", "MS")
	for _, s := range r.Starts {
		t.Row(s.Name, spreadText(s.Milliseconds, 1))
	}
	t.Write(w)
	fmt.Fprintf(w, "Median (least-most) of %d turns of %.1f s, at %.1f Mbit/s a channel.\n", r.Turns, r.Seconds, float64(r.BitRate)/1e6)
	if len(r.Starts) == 1 {
		fmt.Fprintln(w, "The peers are left out: give their paths with --msd-lite, --rtp2httpd and --udpxy.")
	}
}
