package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const configKey = "config"

// Sources is where settings come from: flags win over the environment, and the
// environment over the config file.
type Sources struct {
	flags map[string][]string // each use, by key
}

// outerSettings are all that a flag or a variable can set.
func outerSettings(c *Config, o *Origin, file *string) []setting {
	config := setting{configKey, onRestart, asPath(file).once("one slwcache reads one config"), "read settings from the TOML `FILE`; flags and SLWCACHE_ variables win over it"}
	all := slices.Concat([]setting{config}, c.settings(), o.settings())
	return withFlags(all)
}

// withFlags leaves out the keys that only a table has, which may be named like one at the top.
func withFlags(all []setting) []setting {
	return slices.DeleteFunc(all, func(s setting) bool { return s.usage == "" })
}

// DefineFlags adds a flag for each setting.
func DefineFlags(flags *pflag.FlagSet) *Sources {
	s := &Sources{flags: map[string][]string{}}
	for _, setting := range outerSettings(new(defaultConfig()), new(Origin), new(string)) {
		usage := setting.usage
		if setting.choices != nil {
			usage += ": " + strings.Join(setting.choices, ", ")
		}
		flag := flags.VarPF(&flagValue{setting, s}, flagOf(outerName(setting.key)), "", usage)
		if setting.kind == boolKind {
			flag.NoOptDefVal = "true"
		}
	}
	return s
}

// flagValue tries a flag's text on a config that is then dropped, and keeps the text.
type flagValue struct {
	setting
	sources *Sources
}

func (f *flagValue) Type() string   { return f.kind }
func (f *flagValue) String() string { return cmp.Or(f.text(), f.unset) }

// Choices is for a shell's completion.
func (f *flagValue) Choices() []string { return f.choices }

func (f *flagValue) Set(text string) error {
	uses := slices.Concat(f.sources.flags[f.key], []string{text})
	if len(uses) > 1 && f.ifRepeated != "" {
		return errors.New(f.ifRepeated)
	}
	f.sources.flags[f.key] = uses
	return f.parse(uses)
}

// override is a setting from outside the file.
type override struct {
	uses  []string
	place string
}

// Read reads the config file anew, and lays the flags and the variables of
// environ over it. It leaves checking the whole to Config.Check.
func (s *Sources) Read(environ []string) (Config, error) {
	overrides, err := variables(environ)
	if err != nil {
		return Config{}, err
	}
	for key, uses := range s.flags {
		overrides[key] = override{uses, flagPlace(key)}
	}
	cfg := defaultConfig()
	cfg.places = places{}
	if file, ok := overrides[configKey]; ok && file.uses[0] != "" {
		raw, err := readFile(file.uses[0])
		if err != nil {
			return cfg, fmt.Errorf("%s: %w", file.place, err)
		}
		if err := cfg.load(file.uses[0], raw); err != nil {
			return cfg, err
		}
		cfg.places[configKey] = file.place
	}
	if err := apply(overrides, cfg.settings(), cfg.places); err != nil {
		return cfg, err
	}
	err = cfg.overrideOrigins(overrides)
	return cfg, err
}

// variables returns the settings in environ. An empty variable counts as unset.
func variables(environ []string) (map[string]override, error) {
	keys := map[string]string{} // by variable
	var names []string
	for _, s := range outerSettings(new(Config), new(Origin), new(string)) {
		keys[variableOf(outerName(s.key))], names = s.key, append(names, outerName(s.key))
	}
	found := map[string]override{}
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(variable, variablePrefix)
		switch {
		case !ours || text == "":
		case keys[variable] == "":
			name = clipped(name)
			return nil, fmt.Errorf("unknown variable %s; the nearest is %s", variablePrefix+name, variableOf(nearest(name, names)))
		default:
			found[keys[variable]] = override{[]string{text}, variable}
		}
	}
	return found, nil
}

func apply(overrides map[string]override, settings []setting, at places) error {
	for _, s := range settings {
		if o, ok := overrides[s.key]; ok {
			at[s.key] = o.place
			if err := s.parse(o.uses); err != nil {
				return at.blame(s.key, err)
			}
		}
	}
	return nil
}

// overrideOrigins has a URL stand in for all of the file's origins. An origin's
// other settings apply to every origin.
func (c *Config) overrideOrigins(overrides map[string]override) error {
	if url, ok := overrides["url"]; ok && url.uses[0] == "" {
		c.Origins = nil
	} else if ok {
		c.Origins = []Origin{{places: places{}}}
	}
	for _, s := range withFlags(new(Origin).settings()) {
		if o, ok := overrides[s.key]; ok && s.key != "url" && len(c.Origins) == 0 {
			return fmt.Errorf("%s: needs --origin; intercepted hosts take their settings from --config", o.place)
		}
	}
	for i := range c.Origins {
		if err := apply(overrides, withFlags(c.Origins[i].settings()), c.Origins[i].places); err != nil {
			return err
		}
	}
	return nil
}
