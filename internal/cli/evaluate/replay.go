package evaluate

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/bench/replay"
	"slwcache/capture"
	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/units"
	"slwcache/pieces"
	"slwcache/traces"
)

func replayCommand(e *cli.Env) *cobra.Command {
	var o replayOptions
	cmd := &cobra.Command{
		Use:   "replay FILE...",
		Short: "Show what the cache would have saved on a capture",
		Long: `Run pcap or pcapng files through the gateway's engine, on the capture's clock, and
report what the cache would have saved and which protocols carry the traffic.
Several files are merged by time; "-" is standard input. Ctrl-C gives the result so far.

Capture whole packets in both directions, on the LAN side of any NAT, and start
before the viewers tune in: a flow is served only once its handshake is seen.`,
		Example: `  slwcache replay campus.pcap
  slwcache replay day-*.pcap.gz --inside 10.0.0.0/8 --memory 1MiB,16MiB,256MiB --plot saved.png
  sudo tcpdump -i eth1 -w - | slwcache replay - --trace-out requests.csv`,
		Args: cli.MinArgs(1, `name a capture file, or "-" for standard input`),
		RunE: func(cmd *cobra.Command, args []string) error { return replayFiles(cmd.Context(), e, &o, args) },
	}
	o.define(cmd.Flags())
	return cmd
}

func replayFiles(ctx context.Context, e *cli.Env, o *replayOptions, paths []string) error {
	if err := o.check(); err != nil {
		return err
	}
	for _, path := range paths {
		if sameFile(path, o.traceOut) || sameFile(path, o.plot) {
			return cli.Usagef("%s is a capture to read, and would be overwritten", path)
		}
	}
	stdin := &interruptible{ctx: ctx, source: e.Stdin}
	defer stdin.close()
	files, err := capture.Open(paths, stdin)
	if err != nil {
		return err
	}
	defer files.Close()
	bar := cli.NewProgress(e, "Replaying")
	report, err := o.run(ctx, e, files, func(int64) { bar.Set(files.Progress()) })
	bar.Done()
	if err != nil {
		return err
	}
	if err := e.Print(report, func(w io.Writer) { o.write(w, report) }); err != nil {
		return err
	}
	return o.savePlot(report)
}

func sameFile(a, b string) bool {
	first, err := os.Stat(a)
	second, otherErr := os.Stat(b)
	return err == nil && otherErr == nil && os.SameFile(first, second)
}

// replayGarbage is about how much garbage a replay gathers between collections.
const replayGarbage = 16 * units.MiB

// replayOptions are the flags that replay and observe share. Call define, check,
// run, write and savePlot, in that order.
type replayOptions struct {
	config         replay.Config
	inside, memory []string
	traceOut, plot string
}

func (o *replayOptions) define(flags *pflag.FlagSet) {
	flags.StringSliceVar(&o.inside, "inside", nil, "the LAN's networks, as `CIDR,...` (default: inferred from the traffic)")
	cli.ChoiceVar(flags, &o.config.Policy, "policy", config.DefaultPolicy, config.Policies(), "which pieces to keep")
	flags.StringSliceVar(&o.memory, "memory", []string{units.ExactSize(config.DefaultMemory)}, "memory for pieces; several, as `SIZE,...`, give a curve")
	cli.RefuseGrouped(flags, "memory")
	flags.StringVar(&o.traceOut, "trace-out", "", "write the viewers' requests to this `FILE`, for sim and plan")
	flags.StringVar(&o.plot, "plot", "", "draw the saving against memory in this .svg or .png `FILE`")
}

// check reads the flags, and returns a usage error.
func (o *replayOptions) check() error {
	for _, text := range o.inside {
		prefix, err := config.ParseNetwork(strings.TrimSpace(text))
		if err != nil {
			return cli.Usagef("--inside: %w", err)
		}
		o.config.Inside = append(o.config.Inside, prefix.Masked())
	}
	for _, text := range o.memory {
		size, err := units.ParseSize(text)
		if err != nil {
			return cli.Usagef("--memory %q: %w", text, err)
		}
		if slots, _ := pieces.Geometry(size); slots < pieces.MaxParts {
			return cli.Usagef("--memory %s is too small to hold a piece; give a size with its unit, such as 256MiB", text)
		}
		if !slices.Contains(o.config.Memory, size) {
			o.config.Memory = append(o.config.Memory, size)
		}
	}
	switch sizes := len(o.config.Memory); {
	case sizes == 0 || sizes > replay.MaxSizes:
		return cli.Usagef("--memory takes 1 to %d sizes", replay.MaxSizes)
	case o.traceOut == "-":
		return cli.Usagef("--trace-out needs a file, since the report goes to standard output")
	}
	return cli.CheckPlot(o.plot)
}

// run replays a source and completes the trace. progress may be nil.
func (o *replayOptions) run(ctx context.Context, e *cli.Env, src capture.Source, progress func(packets int64)) (replay.Report, error) {
	cfg := o.config
	cfg.Progress = progress
	// The stores are on the heap, so by default as much again would pile up as garbage.
	var stores int64
	for _, size := range cfg.Memory {
		slots, _ := pieces.Geometry(size)
		stores += int64(slots) * pieces.SlotSize
	}
	defer debug.SetGCPercent(debug.SetGCPercent(int(max(1, 100*replayGarbage/(stores+2*replayGarbage)))))

	var trace *traces.Writer
	if o.traceOut != "" {
		cfg.Trace = func(names traces.Names) (_ *traces.Writer, err error) {
			trace, err = createTrace(e, o.traceOut, "", names)
			return trace, err
		}
	}
	report, err := replay.Run(ctx, src, cfg)
	if trace == nil {
		return report, err
	}
	defer trace.Abort()
	if err != nil {
		return report, err
	}
	if report.Requests == 0 {
		report.Warnings = append(report.Warnings, fmt.Sprintf("no PPSPP requests of a known channel left the LAN, so %s holds none", o.traceOut))
	}
	return report, trace.Close()
}
