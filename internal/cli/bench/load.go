package bench

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/load"
	"slwcache/internal/units"
)

func datapathCommand(e *cli.Env) *cobra.Command {
	var cfg load.DatapathConfig
	cmd := &cobra.Command{
		Use:   "datapath",
		Short: "Compare the kernel path, the user path and the limit in hits a second",
		Long: `Fill the gateway with signed pieces, then time hits at 1 and 8 pieces a request. The
two data paths take turns with the limit, a tc program that sends a fixed reply. They
share one core with the load. A wrong reply fails the run; a lost one discards the turn.`,
		Example: `  sudo slwcache bench datapath
  sudo taskset -c 3 slwcache bench datapath --turns 15 --json`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 5, "measurements of each contender")
	flags.IntVar(&cfg.Viewers, "viewers", 128, "viewers, each with one request under way")
	flags.IntVar(&cfg.Pieces, "pieces", 1024, "pieces that each viewer asks for in a measurement")
	return attach(e, cmd, benchmark[load.DatapathConfig, load.DatapathResult]{
		cfg: &cfg, log: &cfg.Log, run: load.Datapath, write: writeDatapathBench,
	})
}

func writeDatapathBench(w io.Writer, r load.DatapathResult) {
	t := cli.NewTable("rrrrrrrr")
	t.Row("PIECES/REQUEST", "REQUESTS/HAVE", "KERNEL", "USER", "LIMIT", "KERNEL/USER", "KERNEL/LIMIT", "LIMIT/USER")
	for _, c := range r.Results {
		v := c.CPU
		t.Row(strconv.Itoa(c.PiecesPerRequest), strconv.Itoa(c.RequestsPerHave),
			spreadIn(v.Kernel, 1e3, 0), spreadIn(v.User, 1e3, 0), spreadIn(v.Limit, 1e3, 0),
			spreadText(v.Ratio, 2), spreadText(v.OfLimit, 2), spreadText(v.Ceiling, 2))
	}
	t.Write(w)
	fmt.Fprintf(w, "\nThousands of pieces for a second of CPU time on core %d.\n", r.Core)
	writeAudit(w, r.Audit)
}

func writeAudit(w io.Writer, a load.Audit) {
	fmt.Fprintf(w, "Median (least-most) of %d turns, with %d discarded. %s replies counted, %s verified in full.\n",
		a.Turns, a.Discarded, units.Count(a.Replies), units.Count(a.Verified))
}

func latencyCommand(e *cli.Env) *cobra.Command {
	var cfg load.LatencyConfig
	cmd := &cobra.Command{
		Use:   "latency",
		Short: "Compare the time that a hit takes on the kernel and user paths",
		Long: `One viewer asks for one stored piece at a time, and times each from before it sends
the request until the reply reaches its interface. Every reply is verified. It needs two cores.`,
		Example: `  sudo slwcache bench latency`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 5, "measurements of each path")
	flags.IntVar(&cfg.Requests, "requests", 10_000, "requests in a measurement")
	flags.IntVar(&cfg.Rate, "rate", 10_000, "requests a second, at most")
	return attach(e, cmd, benchmark[load.LatencyConfig, load.LatencyResult]{
		cfg: &cfg, log: &cfg.Log, run: load.Latency, write: writeLatencyBench,
	})
}

func writeLatencyBench(w io.Writer, r load.LatencyResult) {
	t := cli.NewTable("lrrr")
	t.Row("HITS", "KERNEL, US", "USER, US", "KERNEL/USER")
	row := func(name string, d load.Delays) {
		t.Row(name, spreadIn(d.Kernel, 1e-6, 1), spreadIn(d.User, 1e-6, 1), spreadText(d.Ratio, 2))
	}
	row("median", r.Median)
	row("99th percentile", r.P99)
	t.Write(w)
	fmt.Fprintln(w)
	writeAudit(w, r.Audit)
}

func transitCommand(e *cli.Env) *cobra.Command {
	var cfg load.TransitConfig
	cmd := &cobra.Command{
		Use:   "transit",
		Short: "Measure what the gateway costs the traffic that it only passes",
		Long: `Send TCP and UDP packets both ways through two routers on one core, in alternating
bursts. One router runs the gateway. The run fails unless every packet arrives.`,
		Example: `  sudo slwcache bench transit`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 6, "measurements of each kind of traffic")
	flags.IntVar(&cfg.Packets, "packets", 100_000, "packets through each router in a measurement")
	return attach(e, cmd, benchmark[load.TransitConfig, load.TransitResult]{
		cfg: &cfg, log: &cfg.Log, run: load.Transit, write: writeTransitBench,
	})
}

func writeTransitBench(w io.Writer, r load.TransitResult) {
	t := cli.NewTable("lrrr")
	t.Row("TRAFFIC", "WITH SLWCACHE", "WITHOUT", "RATIO")
	for _, p := range r.Results {
		t.Row(p.Traffic, spreadIn(p.Attached, 1e3, 0), spreadIn(p.Bare, 1e3, 0), spreadText(p.Ratio, 3))
	}
	t.Write(w)
	fmt.Fprintf(w, "\nThousands of packets for a second of CPU time on core %d.\nMedian (least-most) of %d turns. All %s packets arrived.\n",
		r.Core, r.Turns, units.Count(r.Packets))
}

func campusCommand(e *cli.Env) *cobra.Command {
	var cfg load.CampusConfig
	cmd := &cobra.Command{
		Use:   "campus",
		Short: "Play the paper's whole campus through the gateway, on two cores",
		Long: `Open a flow for each of the paper's 11,835 viewers, and have them follow 10 live
channels at their own lags. If the two cores, which also make the load, cannot keep
up, the broadcast slows down. A tenth of the flows then asks for as many pieces.`,
		Example: `  sudo slwcache bench campus`,
	}
	flags := cmd.Flags()
	flags.IntVar(&cfg.Turns, "turns", 3, "measurements of each audience")
	flags.Float64Var(&cfg.Scale, "scale", 1, "the audience; 1 is the paper's")
	flags.DurationVar(&cfg.Duration, "duration", 2*time.Second, "the length of the broadcast in a measurement")
	return attach(e, cmd, benchmark[load.CampusConfig, load.CampusResult]{
		cfg: &cfg, log: &cfg.Log, run: load.Campus, write: writeCampusBench,
	})
}

func writeCampusBench(w io.Writer, r load.CampusResult) {
	t := cli.NewTable("rrrrrrr")
	t.Row("PIECES/REQUEST", "1000 PIECES/S", "CARRIED, %", "SAVED", "CPU US/PIECE", "AT A TENTH", "RATIO")
	for _, c := range r.Results {
		t.Row(strconv.Itoa(c.PiecesPerRequest), spreadIn(c.Carried, 1e3, 0), spreadIn(c.Share, 0.01, 0), units.Percent(c.Saved.Median),
			spreadIn(c.Cost, 1e-6, 2), spreadIn(c.TenthCost, 1e-6, 2), spreadText(c.CostRatio, 2))
	}
	t.Write(w)
	fmt.Fprintf(w, "\n%s flows on %d channels want %s pieces/s. A tenth is %s flows.\n",
		units.Count(r.Flows), r.Channels, units.Count(int64(r.Wanted)), units.Count(r.TenthFlows))
	writeAudit(w, r.Audit)
}
