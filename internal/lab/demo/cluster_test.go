package demo

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

func clusterConfig(t *testing.T, wire string, duration time.Duration) Config {
	cfg := smallConfig(12, 2, duration)
	cfg.Scenario, cfg.Wire, cfg.Memory = ScenarioCluster, wire, 32<<20
	cfg.Log = zerolog.New(t.Output()).Level(zerolog.WarnLevel)
	return cfg
}

func TestClusterSavesMoreThanThreeGatewaysAlone(t *testing.T) {
	for wire, protocols := range map[string]int{WireInProcess: 1, WireNamespaces: 2} {
		t.Run(wire, func(t *testing.T) {
			if wire == WireNamespaces {
				testenv.Root(t)
			}
			t.Parallel()
			r, err := Run(t.Context(), clusterConfig(t, wire, 8*time.Second))
			if err != nil || r.Err() != nil || r.Received != r.Expected || len(r.Protocols) != protocols || len(r.Channels) != 2*protocols {
				t.Fatalf("%v: %+v", err, r)
			}
			for _, p := range r.Protocols {
				// Twelve viewers of two channels: alone, 2 × 3 of every 12 pieces would cross.
				if p.FetchesPerPiece < 1 || p.FetchesPerPiece > 2 || p.Saved <= p.SavedAlone || math.Abs(p.SavedAlone-0.5) > 0.1 {
					t.Errorf("%+v", p)
				}
			}
			labels, requests := map[int]bool{}, uint64(0)
			for _, n := range r.Nodes {
				if labels[n.Label], requests = true, requests+n.Requests; n.Viewers != 4 || n.BytesFromNeighbours == 0 {
					t.Errorf("%s has %d viewers and %+v", n.Name, n.Viewers, n.Traffic)
				}
			}
			if len(labels) != clusterNodes || r.Viewers != 12 || r.Requests != requests || requests < r.Received {
				t.Errorf("labels %v, %d viewers, %d requests of the nodes' %d, for %d pieces", labels, r.Viewers, r.Requests, requests, r.Received)
			}
		})
	}
}

func TestInterruptedClusterReportsThePiecesSoFar(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cfg := clusterConfig(t, WireInProcess, time.Minute)
	cfg.Progress = func(p Progress) {
		if p.Received > 0 {
			cancel()
		}
	}
	r, err := Run(ctx, cfg)
	if err != nil || !r.Interrupted || r.Err() != nil || len(r.Nodes) != clusterNodes || r.FetchesPerPiece < 1 {
		t.Errorf("%v: %+v", err, r)
	}
}
