package evaluate

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/pflag"

	"slwcache/internal/cli"
	"slwcache/internal/units"
	"slwcache/traces"
)

// traceFormatVar defines --format for writeTrace.
func traceFormatVar(flags *pflag.FlagSet, p *string) {
	cli.ChoiceVar(flags, p, "format", "", []string{string(traces.CSV), string(traces.Oracle)},
		"the format to write, whatever the file's name")
}

// openTrace opens the files named on a command line. End with closeTrace.
func openTrace(e *cli.Env, paths []string) (*traces.Input, error) {
	return traces.Open(paths, traces.Options{Stdin: e.Stdin})
}

// closeTrace also tells what the reader repaired or assumed.
func closeTrace(e *cli.Env, in *traces.Input) {
	for _, warning := range in.Warnings() {
		e.Log.Warn().Msg(units.Printable(warning))
	}
	in.Close()
}

// readTrace gives read the files named on a command line, with a progress bar.
func readTrace[R any](ctx context.Context, e *cli.Env, paths []string, read func(traces.Reader) (R, error)) (result R, err error) {
	in, err := openTrace(e, paths)
	if err != nil {
		return result, err
	}
	defer closeTrace(e, in)
	bar := cli.NewProgress(e, "Reading")
	defer bar.Done()
	return read(progressTrace{in, ctx, bar})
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
func writeTrace(ctx context.Context, e *cli.Env, r finiteTrace, out, format string) (writtenTrace, error) {
	w, err := createTrace(e, out, traces.Format(format), r)
	if err != nil {
		return writtenTrace{}, err
	}
	defer w.Abort()
	bar := cli.NewProgress(e, "Writing")
	defer bar.Done()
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
		bar.Set(r.Progress())
	}
	return written, errors.New("interrupted before the trace was complete")
}

func createTrace(e *cli.Env, out string, format traces.Format, names traces.Names) (*traces.Writer, error) {
	switch {
	case out == "":
		return nil, cli.Usagef("the name of the file to write is empty")
	case out != "-":
		return traces.Create(out, format, names)
	case e.JSON:
		return nil, cli.Usagef("--json and the trace cannot both go to standard output")
	}
	return traces.NewWriter(e.Stdout, format, names)
}

// progressTrace moves a progress bar as it is read, and fails once ctx ends.
type progressTrace struct {
	finiteTrace
	ctx context.Context
	bar *cli.Progress
}

func (t progressTrace) Read(batch []traces.Request) (int, error) {
	if t.ctx.Err() != nil {
		return 0, errors.New("interrupted before the end of the trace")
	}
	t.bar.Set(t.Progress())
	return t.finiteTrace.Read(batch)
}
