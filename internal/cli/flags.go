package cli

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/chart"
	"slwcache/internal/units"
	"slwcache/traces"
)

// typedValue is a flag of a type that pflag lacks.
type typedValue[T any] struct {
	value   *T
	kind    string // its word in the help
	parse   func(string) (T, error)
	format  func(T) string
	choices []string // for a shell to offer
}

func (v *typedValue[T]) Type() string      { return v.kind }
func (v *typedValue[T]) String() string    { return v.format(*v.value) }
func (v *typedValue[T]) Choices() []string { return v.choices }

func (v *typedValue[T]) Set(text string) error {
	value, err := v.parse(text)
	if err == nil {
		*v.value = value
	}
	return err
}

// SizeVar defines a flag that takes a size such as 512MiB.
func SizeVar(flags *pflag.FlagSet, p *int64, name string, value int64, usage string) {
	*p = value
	flags.Var(&typedValue[int64]{value: p, kind: "SIZE", parse: units.ParseSize, format: units.ExactSize}, name, usage)
}

// ChoiceVar defines a flag that takes one of a few words, and lists them in its help.
func ChoiceVar(flags *pflag.FlagSet, p *string, name, value string, choices []string, usage string) {
	*p = value
	list := strings.Join(choices, ", ")
	parse := func(text string) (string, error) {
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("choose one of %s", list)
		}
		return text, nil
	}
	flags.Var(&typedValue[string]{value: p, kind: "NAME", parse: parse, format: strings.Clone, choices: choices}, name, usage+": "+list)
}

// groupedNumber is a count as the tables print it, which a list flag would split.
var groupedNumber = regexp.MustCompile(`^[1-9]\d?(,\d{3})+$|(^|,)\d{1,3},0\d\d($|,)`)

// RefuseGrouped stops a list flag from reading 2,500 as 2 and 500.
func RefuseGrouped(flags *pflag.FlagSet, name string) {
	f := flags.Lookup(name)
	f.Value = ungrouped{f.Value}
}

type ungrouped struct{ pflag.Value }

func (v ungrouped) Set(text string) error {
	if groupedNumber.MatchString(text) {
		return errors.New("commas separate a list: write numbers without them, or repeat the flag for each item")
	}
	return v.Value.Set(text)
}

// plainly rewrites a flag's error where it speaks in Go's terms.
func plainly(_ *cobra.Command, err error) error {
	text := err.Error()
	for _, rule := range [][2]string{
		{"strconv.ParseFloat: ", "give a number"},
		{"strconv.Parse", "give a whole number, within its limits"},
		{"time: ", "give a time with its unit, such as 40s or 1m30s"},
	} {
		if before, _, found := strings.Cut(text, rule[0]); found {
			return errors.New(before + rule[1])
		}
	}
	return err
}

// CheckPlot refuses a --plot that could not be drawn, before the long work.
func CheckPlot(path string) error {
	if path == "" {
		return nil
	}
	if err := chart.CheckName(path); err != nil {
		return Usagef("--plot: %w", err)
	}
	return nil
}

// MinArgs requires n arguments, and otherwise says what to name.
func MinArgs(n int, message string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < n {
			return errors.New(message)
		}
		return nil
	}
}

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
	LagVar(flags, &w.Lag)
	flags.DurationVar(&w.Stay, "stay", w.Stay, "mean time until a new viewer takes one's place (default for ever)")
	flags.DurationVar(&w.Disorder, "disorder", w.Disorder, "delay each request by up to this much, so that pieces are asked for out of order")
	flags.DurationVar(&w.LeapEvery, "leap-every", w.LeapEvery, "how often piece numbers leap (default never)")
	flags.Uint64Var(&w.LeapBy, "leap-by", w.LeapBy, "a leap skips `N` numbers")
	flags.DurationVar(&w.RestartEvery, "restart-every", w.RestartEvery, "how often piece numbers go back to 1 (default never)")
	return flags
}

// LagVar defines --lag. *p is its default, and must be set.
func LagVar(flags *pflag.FlagSet, p *traces.Distribution) {
	value := &typedValue[traces.Distribution]{value: p, kind: "DISTRIBUTION", parse: traces.ParseDistribution, format: traces.Distribution.String}
	flags.Var(value, "lag", "viewers' lags, in seconds: paper, gev:SHAPE,LOCATION,SCALE, normal:MEAN,DEVIATION or uniform:FROM,TO")
}
