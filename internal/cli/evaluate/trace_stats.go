package evaluate

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/traces"
)

func traceStatsCommand(e *cli.Env) *cobra.Command {
	var plot string
	cmd := &cobra.Command{
		Use:   "stats FILE...",
		Short: "Describe a trace: channels, rates, lags and their GEV fit",
		Long: `Count a trace's requests, pieces and viewers, and measure how far viewers lag, in
all and for each channel. Several files are merged by time; "-" is standard input.

A request's lag is the time since the first request for its piece. The lag length
covers 97.5% of lags, and the requesting window Ω is the piece rate times that.`,
		Example: `  slwcache trace stats campus.csv.zst
  slwcache trace stats viewer*.log --plot lags.png
  slwcache trace stats campus.csv.zst --json`,
		Args: cli.MinArgs(1, "name the trace to read, or - for standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := cli.CheckPlot(plot); err != nil {
				return err
			}
			summary, err := readTrace(cmd.Context(), e, args, traces.Summarize)
			if err != nil {
				return err
			}
			if err := e.Print(summary, func(w io.Writer) { writeSummary(w, summary) }); err != nil || plot == "" {
				return err
			}
			if summary.Quantiles == nil {
				return fmt.Errorf("--plot: there are no lags to draw (%s)", summary.NoFit)
			}
			return chart.Save(plot, lagCharts(summary.Stats)...)
		},
	}
	cmd.Flags().StringVar(&plot, "plot", "", "draw the lags and their fit to `FILE`, .svg or .png")
	return cmd
}
