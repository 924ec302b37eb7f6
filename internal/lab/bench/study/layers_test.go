package study

import (
	"context"
	"errors"
	"math"
	"reflect"
	"testing"
)

func TestLayersReachesThePapersFigures(t *testing.T) {
	t.Parallel()
	r, err := Layers(t.Context(), Options{Seed: 1})
	if err != nil || len(r.Tables) != 2 || len(r.Figures) != len(LayersFigures()) {
		t.Fatalf("%+v: %v", r, err)
	}
	for i, paperHits := range []float64{0.3061, 0.66} {
		lru, layered := map[string]float64{}, map[string]float64{}
		for _, row := range r.Tables[i].Rows {
			lru[row.What], layered[row.What] = *row.Values[4], *row.Values[5] // steady
		}
		if lru["Clips held"] != 11 || layered["Clips held"] < 19 || layered["Hit ratio"] < max(paperHits, lru["Hit ratio"]) {
			t.Errorf("layers %v, lru %v", layered, lru)
		}
		// The further hits are paid for in quality, and the table must show it.
		if lru["Layers per hit"] != 3 || layered["Layers per hit"] >= 3 || layered["Layers per hit"] < 1 ||
			lru["Byte hit ratio"] != lru["Hit ratio"] || layered["Byte hit ratio"] >= layered["Hit ratio"] {
			t.Errorf("layers %v, lru %v", layered, lru)
		}
	}
}

func TestUniformHitsAreThePartOfTheClipsHeld(t *testing.T) {
	for _, policy := range []clipPolicy{wholeClips, layeredClips} {
		got, err := clipTrial{policy, uniformClip, 1}.steady(paperCapacity)
		if err != nil || math.Abs(got.hitRatio()-got.clipsHeld()/clips) > 0.01 {
			t.Errorf("%+v: %v", got, err)
		}
	}
}

func TestClipsStayWithinTheCapacity(t *testing.T) {
	for _, policy := range []clipPolicy{wholeClips, layeredClips} {
		err := clipTrial{policy, weightedClip, 1}.run(0, paperCapacity, 5000, func(i, _, _ int, held *holdings) {
			var used int64
			for _, n := range held {
				used += clipBytes[n]
			}
			if used > paperCapacity {
				t.Fatalf("%d bytes after request %d", used, i)
			}
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestLayersFollowsTheSeedAndCanBeStopped(t *testing.T) {
	t.Parallel()
	tables := func(seed uint64) []Table {
		r, err := Layers(t.Context(), Options{Seed: seed, Figure: 2})
		if err != nil {
			t.Fatal(err)
		}
		return r.Tables
	}
	if first := tables(1); !reflect.DeepEqual(first, tables(1)) || reflect.DeepEqual(first, tables(2)) {
		t.Error("the table does not depend on the seed alone")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Layers(ctx, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
