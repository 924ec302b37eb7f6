package cli

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/internal/chart"
	"slwcache/internal/units"
)

// SizeVar defines a flag that takes a size such as 512MiB.
func SizeVar(flags *pflag.FlagSet, p *int64, name string, value int64, usage string) {
	*p = value
	flags.Var((*sizeValue)(p), name, usage)
}

type sizeValue int64

func (v *sizeValue) Type() string   { return "SIZE" }
func (v *sizeValue) String() string { return units.ExactSize(int64(*v)) }

func (v *sizeValue) Set(text string) error {
	size, err := units.ParseSize(text)
	if err != nil {
		return err
	}
	*v = sizeValue(size)
	return nil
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

// ChoiceVar defines a flag that takes one of a few words, and lists them in its help.
func ChoiceVar(flags *pflag.FlagSet, p *string, name, value string, choices []string, usage string) {
	*p = value
	flags.Var(choiceValue{p, choices}, name, usage+": "+strings.Join(choices, ", "))
}

type choiceValue struct {
	chosen  *string
	choices []string
}

func (v choiceValue) Type() string      { return "NAME" }
func (v choiceValue) Choices() []string { return v.choices }
func (v choiceValue) String() string    { return *v.chosen }

func (v choiceValue) Set(text string) error {
	if !slices.Contains(v.choices, text) {
		return fmt.Errorf("choose one of %s", strings.Join(v.choices, ", "))
	}
	*v.chosen = text
	return nil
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
