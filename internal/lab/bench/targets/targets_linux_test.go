package targets

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The benchmarks have their own tests, and take minutes at their default sizes.
const standIn = `#!/bin/sh
case "$2 $4 $5" in
"latency  ") echo '{"p99": {"ratio": {"median": 0.4, "min": 0.1}}}' ;;
"transit  ") echo '{"results": [{"traffic": "a", "ratio": {"median": 0.95}}, {"traffic": "b", "ratio": {"median": 0.94, "max": 1}}]}' ;;
"policies --cachesim peer") echo '{"leads": [{"margin": {"median": 0}}, {"margin": {"median": 0.1}}]}' ;;
"replay  ") echo '{"policies": [{"name": "slw"}]}' ;;
*) echo "needs root" >&2; exit 1 ;;
esac`

func TestMediansDecideAndAFailureStopsNothing(t *testing.T) {
	cfg := Config{Program: filepath.Join(t.TempDir(), "slwcache"), Cachesim: "peer", Only: strings.Fields("datapath latency transit rtsp policies replay")}
	if err := os.WriteFile(cfg.Program, []byte(standIn), 0o700); err != nil {
		t.Fatal(err)
	}
	r, err := Run(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	var met []bool
	var leftOut []string
	for _, o := range r.Benchmarks {
		for _, row := range o.Rows {
			met = append(met, row.Met)
		}
		if o.LeftOut != "" {
			leftOut = append(leftOut, o.Name)
		}
	}
	if !slices.Equal(met, []bool{false, true, false, false, true}) || !slices.Equal(leftOut, []string{"rtsp", "replay"}) {
		t.Errorf("met %v, left out %v", met, leftOut)
	}
	if err := r.Err(); err == nil || !strings.HasPrefix(err.Error(), "bench datapath") || !strings.HasSuffix(err.Error(), "needs root") {
		t.Errorf("got %v", err)
	}
	if err := (Config{Only: []string{"nope"}}).Validate(); err == nil {
		t.Error("an unknown name passed")
	}
}
