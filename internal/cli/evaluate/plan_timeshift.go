package evaluate

import (
	"io"
	"time"

	"github.com/spf13/pflag"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/sizing"
	"slwcache/internal/policy/timeshift"
)

// shiftOptions are the flags that only plan --timeshift takes.
type shiftOptions struct {
	sizing.Shift
	on     bool
	window time.Duration
}

// shiftResult is the plan that was asked for, or that of one Δ beside a table.
type shiftResult struct {
	sizing.ShiftPlan
	PieceSize int64              `json:"piece_size"`
	Windows   []sizing.ShiftPlan `json:"windows,omitempty"`
}

func (s *shiftOptions) define(flags *pflag.FlagSet) {
	flags.BoolVar(&s.on, "timeshift", false, "plan the windows of time-shifted TV")
	flags.DurationVar(&s.window, "window", 0, "with --timeshift: the time kept of each channel")
	flags.DurationVar(&s.Interval, "interval", timeshift.DefaultInterval, "with --timeshift: Δ, in which interest in a programme halves")
	flags.Float64Var(&s.Bitrate, "bitrate", 2.5, "with --timeshift: a channel's `MBIT` a second")
}

// checkMode refuses the flags of the other kind of plan.
func (o *planOptions) checkMode() error {
	foreign, why := []string{"window", "interval", "bitrate"}, "needs"
	if o.shift.on {
		foreign, why = []string{"rate", "viewers", "lag", "trace"}, "cannot go with"
	}
	for _, name := range foreign {
		if o.given(name) {
			return cli.Usagef("--%s %s --timeshift", name, why)
		}
	}
	return nil
}

func runShiftPlan(e *cli.Env, o *planOptions) error {
	s := o.shift.Shift
	s.Channels, s.PieceSize = 1, o.pieceSize
	if o.given("channels") {
		s.Channels = o.channels
	}
	if err := s.Validate(); err != nil {
		return cli.Usagef("--%w", err)
	}
	r, err := o.planShift(s)
	if err != nil {
		return err
	}
	return e.Print(r, func(w io.Writer) { writeShiftPlan(w, r) })
}

// planShift answers --window, --size or --target.
func (o *planOptions) planShift(s sizing.Shift) (shiftResult, error) {
	r := shiftResult{PieceSize: s.PieceSize}
	size, target, err := o.question()
	switch {
	case err != nil:
	case o.given("window") && (o.given("size") || o.given("target")):
		err = cli.Usagef("give only one of --window, --size and --target")
	case o.shift.window < 0 || o.shift.window > sizing.MaxWindow:
		err = cli.Usagef("--window: give 0 to %.0fh", sizing.MaxWindow.Hours())
	case o.given("window"):
		r.ShiftPlan = s.ForWindow(o.shift.window)
	case o.given("target"):
		r.ShiftPlan, err = s.ForTarget(target)
		if err != nil {
			err = cli.Usagef("--target: %w", err)
		}
	case o.given("size"):
		bytes := float64(size.Amount)
		if !size.Bytes {
			bytes *= float64(s.PieceSize)
		}
		r.ShiftPlan, err = s.ForBytes(bytes)
		if err != nil {
			err = cli.Usagef("--size: %s %w", o.size, err)
		}
	default:
		r.Windows = s.Table()
		r.ShiftPlan = r.Windows[0]
	}
	return r, err
}
