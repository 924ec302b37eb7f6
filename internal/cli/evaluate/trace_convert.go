package evaluate

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/units"
	"slwcache/traces"
)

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
