package cli

import (
	"time"

	"github.com/spf13/pflag"

	"slwcache/traces"
)

// QuickWorkload is enough of the paper's to rank policies, in about a second.
func QuickWorkload() traces.Workload {
	w := traces.PaperWorkload()
	w.Scale, w.Duration = 0.03, 150*time.Second
	return w
}

// WorkloadFlags returns a flag for each field of w, whose values are the
// defaults. Add them to a command with AddFlagSet.
func WorkloadFlags(w *traces.Workload) *pflag.FlagSet {
	flags := pflag.NewFlagSet("workload", pflag.ContinueOnError)
	flags.Uint64Var(&w.Seed, "seed", w.Seed, "the number `N` that decides every random draw")
	flags.DurationVar(&w.Duration, "duration", w.Duration, "how long the trace lasts; the paper's is 3000s")
	flags.IntVar(&w.Channels, "channels", w.Channels, "`N` channels")
	flags.Float64Var(&w.Scale, "scale", w.Scale, "multiply every channel's audience by `X`; 1 is the paper's 11,835 viewers")
	flags.Float64Var(&w.TopViewers, "top-viewers", w.TopViewers, "`N` viewers on the first channel, before --scale")
	flags.Float64Var(&w.Slope, "slope", w.Slope, "each channel has 10^-`X` times the viewers of the one before")
	flags.Float64Var(&w.Rate, "rate", w.Rate, "a channel's mean `PIECES` a second")
	SizeVar(flags, &w.PieceSize, "piece-size", w.PieceSize, "the size of a piece; 0 states none, which is read as 1KiB")
	DistributionVar(flags, &w.Lag, "lag", "viewers' lags")
	flags.DurationVar(&w.Stay, "stay", w.Stay, "mean time until a new viewer takes one's place (default for ever)")
	flags.DurationVar(&w.Disorder, "disorder", w.Disorder, "delay each request by up to this much, so that pieces are asked for out of order")
	flags.DurationVar(&w.LeapEvery, "leap-every", w.LeapEvery, "how often piece numbers leap (default never)")
	flags.Uint64Var(&w.LeapBy, "leap-by", w.LeapBy, "a leap skips `N` numbers")
	flags.DurationVar(&w.RestartEvery, "restart-every", w.RestartEvery, "how often piece numbers go back to 1 (default never)")
	return flags
}

// DistributionVar defines a flag that takes a lag distribution. *p is its default.
func DistributionVar(flags *pflag.FlagSet, p *traces.Distribution, name, usage string) {
	flags.Var(distributionValue{p}, name, usage+", in seconds: paper, gev:SHAPE,LOCATION,SCALE, normal:MEAN,DEVIATION or uniform:FROM,TO")
}

type distributionValue struct{ chosen *traces.Distribution }

func (v distributionValue) Type() string { return "DISTRIBUTION" }

func (v distributionValue) String() string {
	if *v.chosen == nil {
		return ""
	}
	return (*v.chosen).String()
}

func (v distributionValue) Set(text string) error {
	d, err := traces.ParseDistribution(text)
	if err == nil {
		*v.chosen = d
	}
	return err
}
