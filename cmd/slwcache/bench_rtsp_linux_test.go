package main

import (
	"encoding/json"
	"strings"
	"testing"

	"slwcache/internal/bench/measure"
	"slwcache/internal/bench/tv"
)

func TestBenchRTSPVerifiesEveryStream(t *testing.T) {
	args := strings.Fields("bench rtsp --json --streams 8 --channels 2 --background 4 --probes 10 --shift 500ms --duration 1s")
	output, _, err := measure.Execute(t.Context(), "", append([]string{buildBinary(t)}, args...))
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
}
