package evaluate

import (
	"io"
	"math"
	"time"

	"github.com/spf13/pflag"

	"slwcache/internal/cli"
	"slwcache/internal/policy/timeshift"
)

const (
	maxShiftWindow   = 24 * time.Hour
	maxShiftChannels = 10_000
	minShiftBitrate  = 0.001 // Mbit/s
	maxShiftBitrate  = 1000.0
	shiftTableRows   = 6 // windows of 1 Δ and up
)

// shiftOptions are the flags that only plan --timeshift takes.
type shiftOptions struct {
	on               bool
	window, interval time.Duration
	bitrate          float64
}

// shiftPlan is one window on every channel.
type shiftPlan struct {
	Size       int64   `json:"size"` // in pieces
	Bytes      int64   `json:"bytes"`
	HitRatio   float64 `json:"hit_ratio"`
	ServerLoad float64 `json:"server_load"`
	Window     float64 `json:"window_seconds"`
}

// shiftResult is the plan that was asked for, or that of one Δ beside a table.
type shiftResult struct {
	shiftPlan
	PieceSize int64       `json:"piece_size"`
	Windows   []shiftPlan `json:"windows,omitempty"`
}

func (s *shiftOptions) define(flags *pflag.FlagSet) {
	flags.BoolVar(&s.on, "timeshift", false, "plan the windows of time-shifted TV")
	flags.DurationVar(&s.window, "window", 0, "with --timeshift: the time kept of each channel")
	flags.DurationVar(&s.interval, "interval", timeshift.DefaultInterval, "with --timeshift: Δ, in which interest in a programme halves")
	flags.Float64Var(&s.bitrate, "bitrate", 2.5, "with --timeshift: a channel's `MBIT` a second")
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

func (o *planOptions) checkShift() error {
	switch s := o.shift; {
	case s.interval < time.Second || s.interval > maxShiftWindow:
		return cli.Usagef("--interval: give 1s to %.0fh", maxShiftWindow.Hours())
	case s.window < 0 || s.window > maxShiftWindow:
		return cli.Usagef("--window: give 0 to %.0fh", maxShiftWindow.Hours())
	case !(s.bitrate >= minShiftBitrate && s.bitrate <= maxShiftBitrate):
		return cli.Usagef("--bitrate: give %g to %g, in Mbit/s", minShiftBitrate, maxShiftBitrate)
	case o.given("channels") && (o.channels < 1 || o.channels > maxShiftChannels):
		return cli.Usagef("--channels: give 1 to %d", maxShiftChannels)
	case o.given("window") && (o.given("size") || o.given("target")):
		return cli.Usagef("give only one of --window, --size and --target")
	}
	return nil
}

func runShiftPlan(e *cli.Env, o *planOptions) error {
	if err := o.checkShift(); err != nil {
		return err
	}
	window, err := o.shiftWindow()
	if err != nil {
		return err
	}
	r := shiftResult{shiftPlan: o.shiftPlan(window), PieceSize: o.pieceSize}
	if !o.given("window") && !o.given("size") && !o.given("target") {
		for a := range shiftTableRows {
			r.Windows = append(r.Windows, o.shiftPlan(time.Duration(a+1)*o.shift.interval))
		}
	}
	return e.Print(r, func(w io.Writer) { writeShiftPlan(w, r) })
}

// shiftWindow is the window that --window, --size or --target asks about.
func (o *planOptions) shiftWindow() (time.Duration, error) {
	size, target, err := o.question()
	switch {
	case err != nil:
		return 0, err
	case o.given("window"):
		return o.shift.window, nil
	case o.given("target"):
		if target == 1 {
			return 0, cli.Usagef("--target: no window serves every request; give less than 100%%")
		}
		return timeshift.WindowFor(target, o.shift.interval), nil
	case o.given("size"):
		seconds := float64(size.Amount) / o.shiftBytesPerSecond()
		if !size.Bytes {
			seconds *= float64(o.pieceSize)
		}
		if seconds > maxShiftWindow.Seconds() {
			return 0, cli.Usagef("--size: %s holds more than %.0fh of each channel", o.size, maxShiftWindow.Hours())
		}
		return time.Duration(math.Round(seconds * float64(time.Second))), nil
	}
	return o.shift.interval, nil
}

func (o *planOptions) shiftBytesPerSecond() float64 {
	return float64(max(o.channels, 1)) * o.shift.bitrate * 1e6 / 8
}

func (o *planOptions) shiftPlan(window time.Duration) shiftPlan {
	bytes := int64(math.Round(window.Seconds() * o.shiftBytesPerSecond()))
	hits := timeshift.HitRatio(window, o.shift.interval)
	return shiftPlan{Size: (bytes + o.pieceSize - 1) / o.pieceSize, Bytes: bytes, HitRatio: hits, ServerLoad: 1 - hits, Window: window.Seconds()}
}
