package simspeed

import (
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/testenv"
)

// fakeCachesim stands in for cachesim, and prints a line of the test's choice.
func fakeCachesim(t *testing.T, line string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cachesim")
	if err := os.WriteFile(path, []byte("#!/bin/sh\necho '"+line+"'\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestOnlyAgreeingSimulatorsAreCompared(t *testing.T) {
	cfg := Config{Program: testenv.Binary(t), Plan: measure.Plan{Turns: 2}, Requests: 100_000, Scale: 0.01, Duration: 5 * time.Second}
	r, err := Run(t.Context(), cfg)
	if err != nil || len(r.Comparisons) != 4 || r.Memory.Peak < 1<<20 || r.Memory.Requests == 0 {
		t.Fatalf("got %+v, %v", r, err)
	}
	process, policy := r.Comparisons[2].Baseline, r.Comparisons[3].Baseline
	if math.Abs(process.MissRatio-policy.MissRatio) > 1e-9 || policy.MissRatio == 0 {
		t.Errorf("lru differs between %+v and %+v", process, policy)
	}

	agreed := "100000 req, miss ratio " + strconv.FormatFloat(policy.MissRatio, 'f', 4, 64)
	cfg.Cachesim = fakeCachesim(t, agreed)
	if c, err := compareProcesses(t.Context(), cfg, smallAudience); err != nil || c[0].Baseline.Name != "cachesim" {
		t.Errorf("got %+v, %v", c, err)
	}
	for line, want := range map[string]string{
		"100000 req, miss ratio 0.9999": "differ",
		"9" + agreed:                    "9100000 requests of 100000",
		"usage":                         "no miss ratio",
	} {
		cfg.Cachesim = fakeCachesim(t, line)
		if _, err := compareProcesses(t.Context(), cfg, smallAudience); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", line, want, err)
		}
	}
}

func FuzzParseCachesim(f *testing.F) {
	f.Add([]byte("t.bin LRU cache size     2000,           113872 req, miss ratio 0.8271, throughput 0.46 MQPS"))
	f.Fuzz(func(t *testing.T, output []byte) {
		if requests, missRatio, err := parseCachesim(output); err == nil && (requests < 0 || missRatio < 0) {
			t.Errorf("got %d, %v", requests, missRatio)
		}
	})
}
