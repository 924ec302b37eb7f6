package evaluate

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/units"
	"slwcache/traces"
)

func traceCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace",
		Short: "Generate, convert and describe traces of requests",
		Example: `  slwcache trace gen --scale 0.01 --out campus.csv.zst
  slwcache trace convert campus.csv.zst campus.oracleGeneral.bin
  slwcache trace stats campus.csv.zst`,
	}
	cmd.AddCommand(traceGenCommand(e), traceConvertCommand(e), traceStatsCommand(e))
	return cmd
}

func traceGenCommand(e *cli.Env) *cobra.Command {
	workload := cli.QuickWorkload()
	var out, format string
	cmd := &cobra.Command{
		Use:   "gen --out FILE",
		Short: "Generate the SLW paper's workload, or a variant",
		Long: `Write the requests of viewers who watch live channels, each at a fixed lag. The
defaults are the paper's workload at 3% of its audience, for 150 s. The same
flags give the same trace.

FILE is oracleGeneral if its name ends in .bin or .oracleGeneral, and else CSV; a
further .gz or .zst compresses it. "-" is standard output.`,
		Example: `  slwcache trace gen --out campus.csv.zst
  slwcache trace gen --channels 1 --scale 1 --top-viewers 200 --lag normal:7.5,3.2 --out one.csv
  slwcache trace gen --stay 30s --disorder 2s --restart-every 60s --out - | slwcache trace stats -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			g, err := traces.Generate(workload)
			if err != nil {
				return cli.Usagef("--%w", err) // the error starts with the flag's name
			}
			if out == "" {
				return cli.Usagef("--out: name the file to write, or - for standard output")
			}
			written, err := writeTrace(cmd.Context(), e, g, out, format)
			if err != nil || out == "-" {
				return err
			}
			result := generatedTrace{written, workload.Channels, workload.Viewers(), workload.Duration.Seconds(), workload.Seed}
			return e.Print(result, func(w io.Writer) {
				fmt.Fprintf(w, "Wrote %s requests to %s (%s; channels %s, viewers %s, %g s, seed %d).\n",
					units.Count(result.Requests), units.Printable(out), result.Format,
					units.Count(result.Channels), units.Count(result.Viewers), result.Seconds, result.Seed)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the `FILE` to write")
	traceFormatVar(flags, &format)
	flags.AddFlagSet(cli.WorkloadFlags(&workload))
	return cmd
}

type generatedTrace struct {
	writtenTrace
	Channels int     `json:"channels"`
	Viewers  int     `json:"viewers"` // at any one time
	Seconds  float64 `json:"seconds"`
	Seed     uint64  `json:"seed"`
}

func traceConvertCommand(e *cli.Env) *cobra.Command {
	var format string
	var force bool
	cmd := &cobra.Command{
		Use:   "convert IN... OUT",
		Short: "Write a trace as clean CSV or as oracleGeneral",
		Long: `Read CSV, PPLive debug logs or libCacheSim's oracleGeneral, plain, gzip or zstd,
and write one trace. Several inputs are merged by time; "-" is standard input or output.

OUT is oracleGeneral if its name ends in .bin or .oracleGeneral, and else CSV; a
further .gz or .zst compresses it. oracleGeneral keeps no viewers, no channel
names and only whole seconds.`,
		Example: `  slwcache trace convert export.csv clean.csv.zst
  slwcache trace convert viewer1.log viewer2.log pplive.csv
  slwcache trace convert campus.csv - --format oracleGeneral > campus.bin`,
		Args: cli.MinArgs(2, "name the trace to read and the file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return convertTrace(cmd.Context(), e, args[:len(args)-1], args[len(args)-1], format, force)
		},
	}
	traceFormatVar(cmd.Flags(), &format)
	cmd.Flags().BoolVar(&force, "force", false, "with several inputs, replace an OUT that looks like one more of them")
	return cmd
}

func convertTrace(ctx context.Context, e *cli.Env, paths []string, out, format string, force bool) error {
	in, err := openTrace(e, paths)
	if err != nil {
		return err
	}
	defer closeTrace(e, in)
	// "convert *.log" with OUT forgotten would replace the last input.
	if old := formatOfFile(out); old == in.Format() && !in.Reads(out) && (old == traces.PPLive || len(paths) > 1 && !force) {
		if old == traces.PPLive {
			return cli.Usagef("%s is a PPLive log; name the file to write last", out)
		}
		return cli.Usagef("%s is a trace already; name the file to write last, or replace it with --force", out)
	}
	written, err := writeTrace(ctx, e, in, out, format)
	if err != nil || out == "-" {
		return err
	}
	result := struct {
		From traces.Format `json:"from"`
		writtenTrace
	}{in.Format(), written}
	return e.Print(result, func(w io.Writer) {
		fmt.Fprintf(w, "Wrote %s requests to %s (%s to %s).\n",
			units.Count(written.Requests), units.Printable(out), result.From, written.Format)
	})
}

// formatOfFile returns the format of a trace that exists, or "".
func formatOfFile(path string) traces.Format {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	in, err := traces.Open([]string{path}, traces.Options{})
	if err != nil {
		return ""
	}
	defer in.Close()
	return in.Format()
}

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
