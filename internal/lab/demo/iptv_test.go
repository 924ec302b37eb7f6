package demo

import (
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestIPTVServesEveryViewerFromOneUpstream(t *testing.T) {
	t.Parallel()
	cfg := smallConfig(6, 2, time.Second)
	cfg.Scenario, cfg.Log = ScenarioIPTV, zerolog.New(t.Output()).Level(zerolog.WarnLevel)
	r, err := Run(t.Context(), cfg)
	if err != nil || r.Err() != nil || r.Received != r.Expected || len(r.Channels) != 2 || r.Misses != 2 || r.Requests != 6 || r.Saved != r.Ceiling {
		t.Fatalf("%v: %+v", err, r)
	}
}
