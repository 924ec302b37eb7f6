package ppspplab

import (
	"fmt"
	"testing"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestWithoutACacheNothingIsSavedOnSockets(t *testing.T) {
	for _, cfg := range []lab.CampusConfig{{}, {Topology: lab.NAT, IPv6: true, NoOffload: true}, {Topology: lab.Bridge, NoOffload: true}} {
		t.Run(fmt.Sprintf("%+v", cfg), func(t *testing.T) {
			testenv.Root(t)
			if cfg.Topology == lab.NAT {
				testenv.Program(t, "nft")
			}
			t.Parallel()
			show := smallShow
			show.Duration, show.IPv6 = lab.MinDuration, cfg.IPv6
			cfg.Viewers, cfg.Sources = show.Viewers, show.Channels
			campus, err := lab.NewCampus(cfg)
			must(t, err)
			defer campus.Close()
			a := audience(t, show)
			must(t, a.RunOn(t.Context(), campus))
			// On a starved machine a viewer may ask twice.
			if c := a.Total(); c.Received != c.Expected || c.Corrupt != 0 || c.OriginSent < c.Received {
				t.Errorf("got %+v", c)
			}
		})
	}
}
