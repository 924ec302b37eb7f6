package config

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

const namesSample = `lan = ["eth1", "eth2"]
leave_alone = ["10.9.0.0/16", "2001:db8::7"]
log_level = "warn"

[channel_names]
0DAB12 = "=1+1"
"tv.example/live" = "<script>, Größe"
`

// read is the config of one command line and environment.
func read(t *testing.T, environ []string, args ...string) (Config, error) {
	t.Helper()
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	sources := DefineFlags(flags)
	if err := flags.Parse(args); err != nil {
		return Config{}, err
	}
	cfg, err := sources.Read(environ)
	if err != nil {
		return cfg, err
	}
	return cfg, cfg.Validate()
}

func saveConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagsWinOverVariablesAndThoseOverTheFile(t *testing.T) {
	environ := []string{
		"SLWCACHE_CONFIG=" + saveConfig(t, sample), "SLWCACHE_MEMORY=2GiB", "SLWCACHE_POLICY=slw-fit", "SLWCACHE_LAN=a,b",
		"SLWCACHE_DATAPATH=", "SLWCACHE_ORIGIN_CA=env.pem", "SLWCACHE_OFFER_HELD=true", "HOME=/",
	}
	cfg, err := read(t, environ, "--memory", "3GiB", "--intercept-http=false", "--offer-held=false", "--ignore-query", "x", "--ignore-query", "y, z", "--admin", "")
	if err != nil {
		t.Fatal(err)
	}
	if cfg.Memory != 3*units.GiB || cfg.InterceptHTTP || cfg.Admin != "" || cfg.Policy != "slw-fit" || !slices.Equal(cfg.LAN, []string{"a", "b"}) || cfg.Datapath != "user" {
		t.Errorf("got %+v", cfg)
	}
	if o := cfg.Origins[1]; o.OfferHeld || o.CA != "env.pem" || o.Prefix != "/b/" || !slices.Equal(o.IgnoreQuery, []string{"x", "y", "z"}) {
		t.Errorf("got %+v", o)
	}
	cfg, err = read(t, environ, "--origin", "http://d.example")
	if want := []Origin{{URL: "http://d.example", CA: "env.pem", OfferHeld: true}}; err != nil || !reflect.DeepEqual(withoutPlaces(cfg).Origins, want) {
		t.Errorf("got %+v, %v", cfg.Origins, err)
	}
}

// Validate is not asked, so that each setting can stand alone.
func TestEverySettingReadsAlikeFromAllThreeSources(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for i, s := range new(Config).settings() {
		outer, inner := path, fmt.Sprintf("'%s'", path)
		switch special, ok := map[string]string{
			"leave_alone": "10.0.0.0/8", "allow": "10.0.0.0/8", "intercept_port": "3", "cluster_labels": "3", "shift_interval": "2m", "guide_slot": "2m",
			"multicast_groups": "239.0.0.0/8", "multicast_limit": "3",
		}[s.key]; {
		case ok:
			outer, inner = special, "'"+special+"'"
		case s.key == namesKey:
			outer, inner = "/a=b", "{'/a' = 'b'}"
		case s.kind == "strings":
			outer, inner = "a,b", "['a', 'b']"
		case s.kind == "SIZE":
			outer, inner = "3MiB", "'3MiB'"
		case s.kind == boolKind:
			outer, inner = "true", "true"
		case s.choices != nil:
			outer = s.choices[1]
			inner = "'" + outer + "'"
		}
		flag, _ := read(t, nil, "--"+flagOf(s.key)+"="+outer)
		variable, _ := read(t, []string{variableOf(s.key) + "=" + outer})
		file, _ := read(t, nil, "--config", saveConfig(t, s.key+" = "+inner))
		if !reflect.DeepEqual(withoutPlaces(flag), withoutPlaces(variable)) || !reflect.DeepEqual(withoutPlaces(flag), withoutPlaces(file)) {
			t.Errorf("%s: got %+v, %+v and %+v", s.key, flag, variable, file)
		}
		for j, other := range flag.settings() {
			if changed := other.text() != new(defaultConfig()).settings()[j].text(); changed != (i == j) {
				t.Errorf("%s is %q after setting %s", other.key, other.text(), s.key)
			}
		}
	}
}

func TestMistakesNameTheirSource(t *testing.T) {
	for line, want := range map[string]string{
		"SLWCACHE_MEMROY=1GiB":                     "unknown variable SLWCACHE_MEMROY; the nearest is SLWCACHE_MEMORY",
		"SLWCACHE_ORIGINS=a":                       "unknown variable SLWCACHE_ORIGINS; the nearest is SLWCACHE_ORIGIN",
		"SLWCACHE_CONFIG=none.toml":                "SLWCACHE_CONFIG: open none.toml",
		"SLWCACHE_MEMORY=lots":                     "SLWCACHE_MEMORY: not a size",
		"SLWCACHE_MEMORY=512":                      "SLWCACHE_MEMORY: 512 B is too little",
		"SLWCACHE_MEMORY=1GiB --memory=512":        "--memory: 512 B is too little",
		"SLWCACHE_LOG_VIEWERS=maybe":               "SLWCACHE_LOG_VIEWERS: give true or false",
		"SLWCACHE_ORIGIN=a.example --http=:1":      "SLWCACHE_ORIGIN: not an http or https URL",
		"SLWCACHE_OFFER_HELD=1":                    "SLWCACHE_OFFER_HELD: needs --origin",
		"SLWCACHE_INTERCEPT_PORT=3129":             "SLWCACHE_INTERCEPT_PORT: needs --intercept-http",
		"SLWCACHE_CHANNEL_NAMES=/a":                `SLWCACHE_CHANNEL_NAMES: give "/a" a name`,
		`SLWCACHE_CHANNEL_NAMES=/a="b,c"`:          "SLWCACHE_CHANNEL_NAMES: separate items with commas",
		"--lan=eth1":                               `--lan: "eth1" is named twice`,
		"--lan=eth2,":                              `--lan: "" is not the name of one interface`,
		"--intercept-http --intercept-port=100000": "give a port from 1 to 65535",
	} {
		words := strings.Fields(line)
		args := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return word[0] != '-' })
		if _, err := read(t, words, append(args, "--lan=eth1")...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestNamesAndNetworks(t *testing.T) {
	top, _, _ := strings.Cut(namesSample, "[channel_names]")
	for _, text := range []string{
		namesSample,
		top + `channel_names = {0dab12 = "=1+1", "tv.example/live" = "<script>, Größe"}`,
		top + "channel_names.0dab12 = '=1+1'\nchannel_names.'tv.example/live' = '<script>, Größe'",
	} {
		cfg, err := loaded(text)
		if err != nil || fmt.Sprint(cfg.LAN, cfg.LeaveAlone) != "[eth1 eth2] [10.9.0.0/16 2001:db8::7/128]" ||
			!maps.Equal(cfg.ChannelNames, map[string]string{"0dab12": "=1+1", "tv.example/live": "<script>, Größe"}) {
			t.Errorf("got %+v, %v", cfg, err)
		}
	}
	for _, c := range []struct{ old, new, want string }{
		{`"eth2"`, `2`, `:1: lan: give a list`},
		{`["eth1", "eth2"]`, `"eth1 eth2"`, `:1: lan: "eth1 eth2" is not the name of one interface`},
		{`10.9.0.0/16`, `10.9.0.1/16`, `:2: leave_alone: "10.9.0.1/16" is a host within a network; write 10.9.0.0/16 or 10.9.0.1`},
		{`10.9.0.0/16`, `10.9.*`, `:2: leave_alone: "10.9.*" is not a network`},
		{`10.9.0.0/16`, `::ffff:10.9.0.1`, `:2: leave_alone: "::ffff:10.9.0.1" would match nothing`},
		{`["10.9`, "[" + strings.Repeat(`"::1",`, maxNetworks) + `"10.9`, `:2: leave_alone: give at most`},
		{`warn`, `loud`, `:3: log_level: "loud" is not one of`},
		{`[channel_names]`, `[channels]`, `:5: unknown table "channels"; the nearest is [channel_names]`},
		{`[channel_names]`, `[[channel_names]]`, `:5: write [channel_names]`},
		{`[channel_names]`, `channel_names = ["a=b"]`, `:5: channel_names: it is a table`},
		{`0DAB12`, `memory`, `:6: memory is no channel; move it above`},
		{`0DAB12`, `memroy`, `:6: channel_names: "memroy" is neither`},
		{`"=1+1"`, `1`, `:6: channel_names: give text`},
		{`=1+1`, `a\nb`, `:6: channel_names: give "0dab12" a name`},
		{`"tv.example/live"`, `0dab12`, `:7: channel_names: "0dab12" is named twice`},
	} {
		if _, err := loaded(strings.Replace(namesSample, c.old, c.new, 1)); err == nil || !strings.HasPrefix(err.Error(), "etc/c.toml"+c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func readInModule(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), path))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualHasEverySettingAndNoOther(t *testing.T) {
	page, commands := readInModule(t, "docs/config.md"), readInModule(t, "docs/commands.md")
	var want, got []string
	for _, s := range new(Config).settings() {
		want = append(want, s.key+" "+map[bool]string{onReload: "reload", onRestart: "restart"}[s.reloads])
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\|.*\\| (reload|restart) \\|").FindAllStringSubmatch(page, -1) {
		got = append(got, row[1]+" "+row[2])
	}
	if !slices.Equal(got, want) {
		t.Errorf("config.md has\n%q, want\n%q", got, want)
	}
	for _, s := range slices.Concat(new(Origin).settings(), new(Intercepted).settings()) {
		if !strings.Contains(page, "| `"+s.key+"` |") {
			t.Errorf("config.md has no row for %s", s.key)
		}
	}
	for _, s := range outerSettings(new(Config), new(Origin), new(string)) {
		if !regexp.MustCompile("`" + flagPlace(s.key) + "[ `]").MatchString(commands) {
			t.Errorf("commands.md has no %s", flagPlace(s.key))
		}
	}
}

func TestTheSampleConfigIsValidOnceUncommented(t *testing.T) {
	text := readInModule(t, "packaging/slwcache.toml")
	if _, err := loaded(text); err == nil || !strings.HasPrefix(err.Error(), "nothing to serve") {
		t.Errorf("as it is installed, it must touch no traffic: got %v", err)
	}
	cfg, err := loaded(regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(text, "$1"))
	if err != nil || !cfg.HasLAN() || len(cfg.Origins) == 0 || len(cfg.ChannelNames) == 0 {
		t.Errorf("got %+v, %v", cfg, err)
	}
}
