package config

import (
	"cmp"
	"regexp"
	"slices"
	"testing"

	"github.com/spf13/pflag"
)

// everyFront leaves all that has a default unset.
var everyFront = []string{
	"--lan=eth1", "--http=:8080", "--origin=http://a.example", "--rtsp=:8554", "--rtsp-origin=rtsp://a.example",
	"--cluster=10.0.0.1:7946", "--cluster-key-file=cluster.key", "--multicast=eth0",
}

// wordedDefaults are those that the help gives in words, as they come out for everyFront.
var wordedDefaults = map[string]string{
	"lan_memory": "64MiB", "rtsp_memory": "0", "intercept_port": "0",
	"cluster_name": "10.0.0.1:7946", "cluster_advertise": "10.0.0.1",
}

func mustRead(t *testing.T, environ []string, args ...string) Config {
	t.Helper()
	cfg, err := read(t, environ, args...)
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return cfg
}

func TestWritingOutADefaultNeedsNoRestart(t *testing.T) {
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	DefineFlags(flags)
	unset, inHelp := mustRead(t, nil, everyFront...), regexp.MustCompile(`\(default (.*)\)`)
	for _, s := range unset.settings() {
		flag := flags.Lookup(flagOf(s.key))
		usual := cmp.Or(wordedDefaults[s.key], s.text(), flag.DefValue)
		if said := inHelp.FindStringSubmatch(flag.Usage); usual == "" && said != nil {
			usual = said[1]
		} else if s.kind == boolKind {
			usual = "false"
		} else if s.kind == "strings" {
			usual = "" // which a variable cannot set, so the flags' lists stand
		}
		written := mustRead(t, []string{variableOf(s.key) + "=" + usual}, everyFront...)
		_, added := unset.Updated(written)
		if _, removed := written.Updated(unset); len(added)+len(removed) > 0 {
			t.Errorf("%s = %q: adding it needs a restart for %v, and removing it for %v", s.key, usual, added, removed)
		}
	}
}

func TestAnotherValueWaitsForARestartAlone(t *testing.T) {
	others := map[string]string{
		"memory": "1GiB", "policy": "lru", "admin": "127.0.0.1:1", "log_viewers": "true", "datapath": "user", "lan_memory": "32MiB",
		"intercept_http": "true", "intercept_port": "1", "http": ":1", "https": ":1", "rtsp": ":1", "rtsp_origin": "rtsp://b.example", "rtsp_memory": "32MiB",
		"shift_interval": "1m", "shift_score": "hops", "playseek_zone": "+08:00", "cluster": "10.0.0.2:1", "cluster_key_file": "other.key",
		"join": "10.0.0.2:1", "cluster_name": "library", "cluster_advertise": "10.0.0.1:1", "cluster_mode": "cfs", "cluster_labels": "2",
		"cluster_distance": "library=5ms", "multicast": "eth2", "multicast_limit": "2", "provider_limit": "2",
	}
	old := mustRead(t, nil, everyFront...)
	for i, s := range old.settings() {
		if s.reloads {
			continue
		}
		next := old
		if err := next.settings()[i].parse([]string{others[s.key]}); err != nil {
			t.Fatalf("%s: %v", s.key, err)
		}
		if kept, waiting := old.Updated(next); !slices.Equal(waiting, []string{s.key}) || kept.text(s.key) != s.text() {
			t.Errorf("%s = %q: %v wait for a restart, and %q is in force", s.key, others[s.key], waiting, kept.text(s.key))
		}
	}
}
