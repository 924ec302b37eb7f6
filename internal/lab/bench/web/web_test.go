package web

import (
	"strings"
	"testing"

	"slwcache/internal/lab/bench/measure"
)

func TestLeadIsOverEachTurnsFasterPeer(t *testing.T) {
	got := lead([][]float64{{10, 10, 30}, {5, 20, 1}, {2, 1, 10}})
	if want := (measure.Spread{Median: 2, Min: 0.5, Max: 3}); *got != want {
		t.Errorf("got %+v, want %+v", *got, want)
	}
	if alone := lead([][]float64{{10}}); alone != nil {
		t.Errorf("got %+v without a peer", *alone)
	}
}

func TestAuditRefusesAnythingButWholeHits(t *testing.T) {
	for name, c := range map[string]struct {
		tally tally
		sound bool
	}{
		"hits":         {tally{Requests: 1000, Bytes: 110_000, misses: 1}, true},
		"no replies":   {tally{}, false},
		"an error":     {tally{Requests: 1000, Bytes: 110_000, Errors: 1}, false},
		"short bodies": {tally{Requests: 1000, Bytes: 99_000}, false},
		"misses":       {tally{Requests: 1000, Bytes: 110_000, misses: 11}, false},
	} {
		if err := c.tally.audit(100); (err == nil) != c.sound {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestClientNoticesAnotherBody(t *testing.T) {
	o, err := startOrigin()
	if err != nil {
		t.Fatal(err)
	}
	defer o.Close()
	c, err := (&rig{origin: o}).dial(t.Context(), o.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if err := c.get(playlistPath("a"), o.segmentPath("a", 1)); err != nil {
		t.Fatal(err)
	}
	if err := c.ask(o.segmentPath("a", 1)); err != nil {
		t.Fatal(err)
	}
	if _, err := c.receive(o.segmentPath("a", 2)); err == nil || !strings.Contains(err.Error(), "differs") {
		t.Errorf("another segment's bytes gave %v", err)
	}
}
