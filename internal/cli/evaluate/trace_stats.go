package evaluate

import (
	"context"
	"errors"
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
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name the trace to read, or - for standard input")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := cli.CheckPlot(plot); err != nil {
				return err
			}
			summary, err := summarizeTrace(cmd.Context(), e, args)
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

// summarizeTrace reads the files named on a command line to their end.
func summarizeTrace(ctx context.Context, e *cli.Env, paths []string) (traces.Summary, error) {
	in, err := openTrace(e, paths)
	if err != nil {
		return traces.Summary{}, err
	}
	defer closeTrace(e, in)
	bar := cli.NewProgress(e, "Reading")
	defer bar.Done()
	return traces.Summarize(attendedTrace{in, ctx, bar})
}
