package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/units"
	"slwcache/traces"
)

func traceCommand(e *env) *cobra.Command {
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

func traceConvertCommand(e *env) *cobra.Command {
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
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("name the trace to read and the file to write")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return convertTrace(cmd.Context(), e, args[:len(args)-1], args[len(args)-1], format, force)
		},
	}
	traceFormatVar(cmd.Flags(), &format)
	cmd.Flags().BoolVar(&force, "force", false, "with several inputs, replace an OUT that looks like one more of them")
	return cmd
}

func convertTrace(ctx context.Context, e *env, paths []string, out, format string, force bool) error {
	in, err := e.openTrace(paths)
	if err != nil {
		return err
	}
	defer e.closeTrace(in)
	// "convert *.log" with OUT forgotten would replace the last input.
	if old := formatOfFile(out); old == in.Format() && !in.Reads(out) && (old == traces.PPLive || len(paths) > 1 && !force) {
		if old == traces.PPLive {
			return usagef("%s is a PPLive log; name the file to write last", out)
		}
		return usagef("%s is a trace already; name the file to write last, or replace it with --force", out)
	}
	written, err := e.writeTrace(ctx, in, out, format)
	if err != nil || out == "-" {
		return err
	}
	result := struct {
		From traces.Format `json:"from"`
		writtenTrace
	}{in.Format(), written}
	return e.print(result, func(w io.Writer) {
		fmt.Fprintf(w, "Wrote %s requests to %s (%s to %s).\n",
			units.Count(written.Requests), printable(out), result.From, written.Format)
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

// traceFormatVar defines --format for writeTrace.
func traceFormatVar(flags *pflag.FlagSet, p *string) {
	choiceVar(flags, p, "format", "", []string{string(traces.CSV), string(traces.Oracle)},
		"the format to write, whatever the file's name")
}

// openTrace opens the files named on a command line. End with closeTrace.
func (e *env) openTrace(paths []string) (*traces.Input, error) {
	return traces.Open(paths, traces.Options{Stdin: e.stdin})
}

// closeTrace also tells what the reader repaired or assumed.
func (e *env) closeTrace(in *traces.Input) {
	for _, warning := range in.Warnings() {
		e.log.Warn().Msg(printable(warning))
	}
	in.Close()
}

// finiteTrace is a trace that knows how much of it has been read.
type finiteTrace interface {
	traces.Reader
	Progress() float64
}

type writtenTrace struct {
	Out      string        `json:"out"`
	Format   traces.Format `json:"format"`
	Requests int64         `json:"requests"`
}

// writeTrace writes all of r to a file, or to standard output for "-", or leaves no file.
func (e *env) writeTrace(ctx context.Context, r finiteTrace, out, format string) (writtenTrace, error) {
	w, err := e.createTrace(out, traces.Format(format), r)
	if err != nil {
		return writtenTrace{}, err
	}
	defer w.Abort()
	bar := newProgress(e, "Writing")
	defer bar.done()
	written := writtenTrace{Out: out, Format: w.Format()}
	batch := make([]traces.Request, 4096)
	for ctx.Err() == nil {
		n, err := r.Read(batch)
		if errors.Is(err, io.EOF) {
			return written, w.CloseContext(ctx)
		}
		if err == nil {
			err = w.Write(batch[:n])
		}
		if err != nil {
			return written, err
		}
		written.Requests += int64(n)
		bar.set(r.Progress())
	}
	return written, errors.New("interrupted before the trace was complete")
}

func (e *env) createTrace(out string, format traces.Format, names traces.Names) (*traces.Writer, error) {
	switch {
	case out == "":
		return nil, usagef("the name of the file to write is empty")
	case out != "-":
		return traces.Create(out, format, names)
	case e.json:
		return nil, usagef("--json and the trace cannot both go to standard output")
	}
	return traces.NewWriter(e.stdout, format, names)
}
