package bench

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/bench/tv"
	"slwcache/internal/testenv"
)

// standIn writes a script to take the place of mediamtx, which Debian lacks. $1 is its settings.
func standIn(t *testing.T, script string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "peer")
	if err := os.WriteFile(path, []byte("#!/bin/sh\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRTSPVerifiesEveryStream(t *testing.T) {
	t.Parallel()
	binary := testenv.Binary(t)
	peer := standIn(t, `exec "`+binary+`" run --admin "" $(sed -n -e 's/^rtspAddress:/--rtsp/p' -e 's|source: \(.*\)/$G1|--rtsp-origin \1|p' "$1")`)
	sizes := strings.Fields("--turns 1 --live 6 --streams 8 --channels 2 --background 4 --probes 10 --shift 200ms --duration 1s")
	output, _, err := measure.Execute(t.Context(), "", append([]string{binary, "bench", "rtsp", "--json", "--mediamtx", peer}, sizes...))
	if err != nil {
		t.Fatal(err)
	}
	var r tv.Result
	if err := json.Unmarshal(output, &r); err != nil {
		t.Fatalf("%v in %s", err, output)
	}
	if c := r.Capacity; c.Streams != 8 || c.Upstream != 2 || c.Lost+c.Corrupt > 0 || c.LeastRate <= 0 || c.CPUPerStream <= 0 {
		t.Errorf("capacity: %+v", c)
	}
	if s := r.Start; s.Probes != 10 || s.Upstream != 2 || s.Median <= 0 || s.P99 < s.Median {
		t.Errorf("start: %+v", s)
	}
	f := r.FanOut
	if len(f.Relays) != 2 || f.CPURatio == nil || f.CPURatio.Median != f.Relays[0].CPUPerStream.Median/f.Relays[1].CPUPerStream.Median {
		t.Fatalf("fan-out: %+v", f)
	}
	for i, name := range []string{"slwcache", "mediamtx"} {
		if relay := f.Relays[i]; relay.Name != name || relay.Streams != 6 || relay.Upstream != 2 || relay.Packets == 0 {
			t.Errorf("%s: %+v", name, relay)
		}
	}
}

func TestRTSPSaysWhyThePeerFailed(t *testing.T) {
	peer := standIn(t, "echo unknown setting; exit 1")
	o := slwcache(t, "bench", "rtsp", "--mediamtx", peer)
	if o.Exit != cli.ExitFailed || !strings.Contains(o.Stderr, "start mediamtx") || !strings.Contains(o.Stderr, "unknown setting") {
		t.Errorf("got %+v", o)
	}
}
