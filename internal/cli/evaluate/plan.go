package evaluate

import (
	"cmp"
	"context"
	"io"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/bench/sim"
	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/sizing"
	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

type planOptions struct {
	rates, viewers []float64
	channels       int
	size, target   string
	lag            traces.Distribution
	traces         []string
	pieceSize      int64
	shift          shiftOptions
	given          func(flag string) bool
}

// planResult is the plan that was asked for. Without a size or target it is
// the plan for the paper's 80%, or the nearest below, beside the whole table.
type planResult struct {
	sizing.Plan
	Ceiling   float64       `json:"ceiling"`
	Method    string        `json:"method"`
	PieceSize int64         `json:"piece_size"`
	Targets   []sizing.Plan `json:"targets,omitempty"`
	Notes     []string      `json:"notes,omitempty"`
}

func planCommand(e *cli.Env) *cobra.Command {
	var o planOptions
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Work out the hit ratio of a cache size, or the size for a hit ratio",
		Long: `Apply the sliding window's model to channels that you describe, or to those of
a trace. With neither --size nor --target, print a table of targets.

Without --viewers the audience is endless, as in the paper. With n viewers no
cache passes 1 - 1/n, since each piece must be fetched once.

With --timeshift, apply the formula of Wauters et al. for time-shifted TV: a
window of a times --interval leaves (1/2)^a of the requests to the server.`,
		Example: `  slwcache plan --rate 44 --size 274
  slwcache plan --rate 44 --target 80% --viewers 30
  slwcache plan --rate 44,44,76 --viewers 900,300,40 --size 1MiB
  slwcache plan --rate 44 --channels 10 --viewers 2000 --lag normal:7.5,3.2
  slwcache plan --trace campus.csv.zst
  slwcache plan --timeshift --channels 5 --bitrate 2.5 --target 90%`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runPlan(cmd.Context(), e, &o) },
	}
	o.define(cmd.Flags())
	return cmd
}

func (o *planOptions) define(flags *pflag.FlagSet) {
	o.given = flags.Changed
	o.shift.define(flags)
	flags.Float64SliceVar(&o.rates, "rate", nil, "`PIECES` a second: one rate for all channels, or one for each")
	flags.Float64SliceVar(&o.viewers, "viewers", nil, "`N` viewers: one audience for all channels, or one for each; with --channels, their total")
	flags.IntVar(&o.channels, "channels", 0, "a line-up of `N` channels, as popular as the paper's")
	o.lag = traces.PaperLags()
	cli.LagVar(flags, &o.lag)
	flags.StringArrayVar(&o.traces, "trace", nil, "take rates, audiences and lags from this `FILE`; repeat it to merge files")
	flags.StringVar(&o.size, "size", "", "the cache's `SIZE`: pieces, or their bytes if it has a unit")
	flags.StringVar(&o.target, "target", "", "the hit `RATIO` to reach, as 0.8 or 80%")
	cli.SizeVar(flags, &o.pieceSize, "piece-size", traces.DefaultSize, "bytes in a piece, unless a trace says")
	for _, name := range []string{"rate", "viewers"} {
		flags.Lookup(name).DefValue = ""
		cli.RefuseGrouped(flags, name)
	}
}

func runPlan(ctx context.Context, e *cli.Env, o *planOptions) error {
	if err := o.checkMode(); err != nil {
		return err
	}
	if o.shift.on {
		return runShiftPlan(e, o)
	}
	size, target, err := o.question()
	if err != nil {
		return err
	}
	p, err := o.planner(ctx, e)
	if err != nil {
		return err
	}
	if o.given("piece-size") {
		p.PieceSize = o.pieceSize
	}
	r := planResult{Ceiling: p.Ceiling, Method: p.Method, PieceSize: p.PieceSize, Notes: p.Notes}
	switch {
	case o.given("size"):
		if size.Bytes {
			size.Amount /= p.PieceSize
		}
		if size.Amount < 1 || size.Amount > slw.MaxPieces {
			return cli.Usagef("--size: %s is not from 1 to %s pieces of %s", o.size, units.Count(slw.MaxPieces), units.Bytes(p.PieceSize))
		}
		r.Plan, err = p.ForSize(ctx, size.Amount)
	case o.given("target"):
		r.Plan, err = p.ForTarget(ctx, target)
	default:
		r.Targets, err = p.Table(ctx)
		for i, plan := range r.Targets {
			if plan.Target <= 0.8 {
				r.Plan = plan
			}
			r.Targets[i].Shares = nil
		}
	}
	if err != nil {
		return err
	}
	if note := p.Caveat(r.Plan); note != "" {
		r.Notes = append(r.Notes, note)
	}
	return e.Print(r, func(w io.Writer) { writePlan(w, r) })
}

// question reads --size or --target, before a long trace is read.
func (o *planOptions) question() (size sim.Size, target float64, err error) {
	switch {
	case o.pieceSize < 1 || o.pieceSize > sizing.MaxPieceSize:
		err = cli.Usagef("--piece-size: give 1 B to %s", units.Bytes(sizing.MaxPieceSize))
	case o.given("size") && o.given("target"):
		err = cli.Usagef("give --size or --target, not both")
	case o.given("size"):
		size, err = sim.ParseSize(o.size)
		if err != nil {
			err = cli.Usagef("--size: %w", err)
		}
	case o.given("target"):
		target, err = units.ParseRatio(o.target)
		if err != nil {
			err = cli.Usagef("--target: %q: %w", o.target, err)
		}
	}
	return size, target, err
}

func (o *planOptions) planner(ctx context.Context, e *cli.Env) (*sizing.Planner, error) {
	if len(o.traces) == 0 {
		streams, err := o.streams()
		if err != nil {
			return nil, err
		}
		p, err := sizing.New(streams)
		if err != nil {
			return nil, cli.Usage(err)
		}
		return p, nil
	}
	for _, name := range []string{"channels", "viewers", "lag"} {
		if o.given(name) {
			return nil, cli.Usagef("--%s cannot go with --trace, which has its own", name)
		}
	}
	if len(o.rates) > 1 {
		return nil, cli.Usagef("--rate: with --trace, give one rate for all its channels")
	}
	return readTrace(ctx, e, o.traces, func(trace traces.Reader) (*sizing.Planner, error) {
		if len(o.rates) == 1 {
			return sizing.FromTraceAt(trace, o.rates[0])
		}
		return sizing.FromTrace(ctx, trace)
	})
}

// streams is the line-up that the flags describe.
func (o *planOptions) streams() ([]slw.Stream, error) {
	if len(o.rates) == 0 {
		return nil, cli.Usagef("give --rate, the pieces a second of a channel, or --trace")
	}
	for _, n := range o.viewers {
		if !(n >= 1) {
			return nil, cli.Usagef("--viewers: %g is not an audience; give 1 or more", n)
		}
	}
	viewers := o.viewers
	if len(viewers) == 0 {
		viewers = []float64{0}
	}
	if o.given("channels") && len(viewers) == 1 {
		var err error
		viewers, err = sizing.Popular(o.channels, viewers[0])
		if err != nil {
			return nil, cli.Usagef("--%w", err)
		}
	}
	streams := make([]slw.Stream, max(len(o.rates), len(viewers)))
	channels := cmp.Or(o.channels, len(streams))
	for name, given := range []int{len(o.rates), len(viewers)} {
		if given != 1 && given != channels {
			return nil, cli.Usagef("--%s: %d values for %d channels; give one, or one for each", []string{"rate", "viewers"}[name], given, channels)
		}
	}
	for i := range streams {
		streams[i] = slw.Stream{Rate: o.rates[i%len(o.rates)], Viewers: viewers[i%len(viewers)], Lag: o.lag}
	}
	return streams, nil
}
