package bench

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/lab/bench/soak"
	"slwcache/internal/units"
)

func soakCommand(e *cli.Env) *cobra.Command {
	var cfg soak.Config
	var plot string
	cmd := &cobra.Command{
		Use:   "soak",
		Short: "See whether memory, goroutines and descriptors level off in a long run",
		Long: `Start 'slwcache run' with every front, and show it new channels and viewers all the
time. A quantity is level if its median over the last fifth of the run exceeds that
over the fifth before by no more than is allowed. Tables remember a channel for up to
10 minutes, so a run of under 20 may end while they still fill. The exit status is 1
if a quantity is not level, or a viewer missed anything or got a wrong byte.`,
		Example: `  sudo slwcache bench soak
  sudo slwcache bench soak --duration 8h --plot soak.svg --json`,
	}
	flags := cmd.Flags()
	flags.DurationVar(&cfg.Duration, "duration", 20*time.Minute, "how long it runs")
	cli.ChoiceVar(flags, &cfg.Datapath, "datapath", config.DefaultDatapath, config.Datapaths(), "who answers the LAN's hits")
	flags.StringVar(&plot, "plot", "", "draw each quantity against time in this .svg or .png `FILE`")
	return attach(e, cmd, benchmark[soak.Config, soak.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: soak.Run, write: writeSoak,
		prepare: func([]string) error { return cli.CheckPlot(plot) },
		verdict: func(r soak.Result) error {
			if plot == "" {
				return r.Err()
			}
			return errors.Join(chart.Save(plot, soakCharts(r)...), r.Err())
		},
	})
}

func writeSoak(w io.Writer, r soak.Result) {
	t := cli.NewTable("lrrrrl")
	t.Row("QUANTITY", "FOURTH FIFTH", "LAST FIFTH", "MAY RISE BY", "PEAK", "VERDICT")
	for i, g := range soak.Gauges() {
		v, verdict, text := r.Verdicts[i], "grows", units.Count[int64]
		if v.Level {
			verdict = "level"
		}
		if g.Bytes {
			text = units.Bytes
		}
		t.Row(v.Name, text(v.Earlier), text(v.Later), text(v.Allowed), text(v.Peak), verdict)
	}
	t.Write(w)
	fmt.Fprintln(w)
	t = cli.NewTable("lrrrrr")
	t.Row("FRONT", "CHANNELS", "VIEWERS", "VERIFIED", "MISSING", "CORRUPT")
	for _, f := range r.Fronts {
		t.Row(f.Name, units.Count(f.Channels), units.Count(f.Viewers), units.Count(f.Received), units.Count(f.Missing), units.Count(f.Corrupt))
	}
	t.Write(w)
	fmt.Fprintf(w, "\nMedians, from %d samples in %.0f s, with --memory %s on the %s path.\n", len(r.Samples), r.Seconds, units.ExactSize(r.Memory), r.Datapath)
}

func soakCharts(r soak.Result) (charts []chart.Chart) {
	for _, g := range soak.Gauges() {
		label, scale := "count", 1.0
		if g.Bytes {
			label, scale = "MiB", float64(units.MiB)
		}
		line := chart.Series{Name: g.Name, NoMarks: true}
		for _, s := range r.Samples {
			line.X, line.Y = append(line.X, s.Seconds/time.Minute.Seconds()), append(line.Y, float64(g.Of(s))/scale)
		}
		charts = append(charts, chart.Chart{Title: "The gateway's " + g.Name, XLabel: "minutes", YLabel: label, Series: []chart.Series{line}})
	}
	return charts
}
