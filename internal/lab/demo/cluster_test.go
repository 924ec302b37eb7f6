package demo

import (
	"context"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

// The show is interrupted once the saving is well over what gateways alone could
// reach: with twelve viewers of two channels, 2 × 3 of every 12 pieces would cross.
func TestClusterSavesMoreThanThreeGatewaysAlone(t *testing.T) {
	t.Parallel()
	for wire, protocols := range map[string]int{WireInProcess: 1, WireNamespaces: 2} {
		t.Run(wire, func(t *testing.T) {
			if wire == WireNamespaces {
				testenv.Root(t)
			}
			t.Parallel()
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			cfg := smallConfig(12, 2, testenv.Patience)
			cfg.Scenario, cfg.Wire, cfg.Memory, cfg.lagLength = ScenarioCluster, wire, 32<<20, time.Second
			cfg.Log = zerolog.New(t.Output()).Level(zerolog.WarnLevel)
			cfg.Progress = func(p Progress) {
				if p.Received >= 36 && p.Saved() > 0.6 {
					stop()
				}
			}
			r, err := Run(ctx, cfg)
			if err != nil || !r.Interrupted || r.Corrupt != 0 || len(r.Protocols) != protocols || len(r.Channels) != 2*protocols {
				t.Fatalf("%v: %+v", err, r)
			}
			if r.FetchesPerPiece < 1 || r.FetchesPerPiece >= clusterNodes || r.SavedAlone <= 0 || r.SavedAlone >= r.Saved || r.Distinct == 0 {
				t.Errorf("%+v", r.Cooperation)
			}
			labels, fromPeers := map[int]bool{}, uint64(0)
			for _, n := range r.Nodes {
				labels[n.Label] = true
				fromPeers += n.BytesFromNeighbours
				if n.Viewers != 4 || n.Requests == 0 {
					t.Errorf("%s has %d viewers and %+v", n.Name, n.Viewers, n.Traffic)
				}
			}
			if len(labels) != clusterNodes || r.Viewers != 12 || fromPeers == 0 || r.Requests <= r.Nodes[0].Requests {
				t.Errorf("labels %v, %d viewers, %d bytes from peers, %d requests", labels, r.Viewers, fromPeers, r.Requests)
			}
		})
	}
}
