package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// places holds, by key, how errors name a setting: "file:line: key", a variable or a flag.
type places map[string]string

// blame says what is wrong with a setting, where the operator wrote it.
func (p places) blame(key string, err error) error {
	return fmt.Errorf("%s: %w", cmp.Or(p[key], flagPlace(key)), err)
}

func (p places) blamef(key, format string, args ...any) error {
	return p.blame(key, fmt.Errorf(format, args...))
}

func flagPlace(key string) string { return "--" + flagOf(outerName(key)) }

// oneOf refuses a value that is none of the choices.
func (p places) oneOf(key, value string, choices []string) error {
	if slices.Contains(choices, value) {
		return nil
	}
	return p.blamef(key, "%q is not one of %s", value, strings.Join(choices, ", "))
}
