package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"slwcache/internal/units"
)

// sizeVar defines a flag that takes a size such as 512MiB.
func sizeVar(flags *pflag.FlagSet, p *int64, name string, value int64, usage string) {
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

// choiceVar defines a flag that takes one of a few words, and lists them in its help.
func choiceVar(flags *pflag.FlagSet, p *string, name, value string, choices []string, usage string) {
	*p = value
	flags.Var(choiceValue{p, choices}, name, usage+": "+strings.Join(choices, ", "))
}

type choiceValue struct {
	chosen  *string
	choices []string
}

func (v choiceValue) Type() string   { return "NAME" }
func (v choiceValue) String() string { return *v.chosen }

func (v choiceValue) Set(text string) error {
	if !slices.Contains(v.choices, text) {
		return fmt.Errorf("choose one of %s", strings.Join(v.choices, ", "))
	}
	*v.chosen = text
	return nil
}
