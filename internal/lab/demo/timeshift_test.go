package demo

import (
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestTimeshiftServesEveryViewerFromOneFeed(t *testing.T) {
	t.Parallel()
	cfg := smallConfig(12, 2, 2*time.Second)
	cfg.Scenario, cfg.Log = ScenarioTimeshift, zerolog.New(t.Output()).Level(zerolog.WarnLevel)
	r, err := Run(t.Context(), cfg)
	if err != nil || r.Err() != nil || r.Received != r.Expected || len(r.Channels) != 2 {
		t.Fatalf("%v: %+v", err, r)
	}
	// Each channel's first PLAY misses; three of the other ten viewers play twice.
	if r.Misses != 2 || r.Hits < 13 || r.OriginSent >= r.Received || r.Saved > r.Ceiling {
		t.Errorf("%d hits, %d misses, saved %.3f of %.3f", r.Hits, r.Misses, r.Saved, r.Ceiling)
	}
}

func TestTimeshiftNeedsTheCache(t *testing.T) {
	cfg := Defaults()
	cfg.Scenario, cfg.NoCache = ScenarioTimeshift, true
	if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), "--no-cache") {
		t.Error(err)
	}
}
