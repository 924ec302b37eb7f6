package simspeed

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"slwcache/bench/sim"
	"slwcache/traces"
)

func TestHitsAreComparedOnlyWhereBothCountAlike(t *testing.T) {
	cfg := HitsConfig{Peers: []string{"weak", "lru", "rival"}, Sizes: []int64{500}, Workload: workload(0.005, 40*time.Second), Seeds: 1, Warmup: 20 * time.Second}
	file := filepath.Join(t.TempDir(), "trace.bin")
	if err := writeTrace(t.Context(), file, cfg.Workload, math.MaxInt64); err != nil {
		t.Fatal(err)
	}
	in, err := traces.Open([]string{file}, traces.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	report, err := sim.Run(t.Context(), in, cfg.simulation())
	if err != nil {
		t.Fatal(err)
	}
	lru, _ := report.Find("lru", sim.Size{Amount: 500})
	fit, _ := report.Find(champion, sim.Size{Amount: 500})

	// The stand-in answers by the policy's name, and only to the right warm-up.
	compare := func(requests int64, lruHits, rivalHits float64) (Hits, error) {
		cfg.Cachesim = filepath.Join(t.TempDir(), "cachesim")
		script := fmt.Sprintf(`#!/bin/sh
case "$3 $*" in
LRU*--warmup-sec=19) m=%.4f ;;
rival*) m=%.4f ;;
*) m=0.9999 ;;
esac
test -s "$1" && echo "%d req, miss ratio $m"
`, 1-lruHits, 1-rivalHits, requests)
		if err := os.WriteFile(cfg.Cachesim, []byte(script), 0o700); err != nil {
			t.Fatal(err)
		}
		return CompareHits(t.Context(), cfg)
	}
	for _, margin := range []float64{0.01, -0.01} {
		h, err := compare(report.Requests, lru.HitRatio, fit.HitRatio-margin)
		if err != nil {
			t.Fatal(err)
		}
		if lead := h.Leads[0]; h.Ahead != (margin > 0) || lead.Best != "rival" || math.Abs(lead.Margin.Median-margin) > 1e-4 {
			t.Errorf("with a margin of %v: ahead %v, %+v", margin, h.Ahead, lead)
		}
		if len(h.Peers) != 3 || h.Peers[0].Policy != "rival" || h.Peers[2].Policy != "weak" {
			t.Errorf("the peers are not ranked once each: %+v", h.Peers)
		}
	}
	if _, err := compare(report.Requests, lru.HitRatio+0.001, 0); err == nil || !strings.Contains(err.Error(), "LRU with 500 pieces: the miss ratios of lru differ") {
		t.Errorf("another LRU: %v", err)
	}
	if _, err := compare(report.Requests+1, lru.HitRatio, 0); err == nil || !strings.Contains(err.Error(), "requests of") {
		t.Errorf("another warm-up: %v", err)
	}
}
