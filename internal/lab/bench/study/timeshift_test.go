package study

import (
	"math"
	"testing"
	"time"

	"slwcache/internal/policy/timeshift"
)

func TestEveningIsThePapers(t *testing.T) {
	requests := tvEvening(1)
	byProgramme := map[timeshift.Programme]int{}
	shifted, top, early := 0, 0, 0
	for _, r := range requests {
		byProgramme[r.programme]++
		top = max(top, byProgramme[r.programme])
		if r.shifted() {
			shifted++
		}
		if late := r.at - r.programme.Start; late < 5*time.Minute {
			early++
		} else if late > 30*time.Minute {
			t.Errorf("%+v comes too late", r)
		}
	}
	if len(requests) != 3000 || shifted != 2400 || len(byProgramme) != 120 || top != 200 || early < 1400 || early > 1600 {
		t.Errorf("%d requests for %d programmes: %d shifted, %d for the best, %d in the first interval", len(requests), len(byProgramme), shifted, top, early)
	}
}

func TestTimeshiftClaims(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		requests := tvEvening(seed + 1)
		load := func(s tvSetup) float64 {
			run, err := runEvening(t.Context(), requests, s.caches, s.capacity)
			if err != nil {
				t.Fatal(err)
			}
			return run.serverLoad()
		}
		for a, want := range []float64{1, 0.5, 0.25, 0.125, 0.0625} {
			if got := load(windowOf(a)); math.Abs(got-want) > 0.05 {
				t.Errorf("seed %d: a window of %d intervals leaves %.3f to the server", seed+1, a, got)
			}
		}
		for caches := 1; caches <= 2; caches++ {
			// Each of the 30 programmes must come from the server once.
			if got := load(tvSetup{caches, largeCache}); got >= 0.05 || got < 30.0/2400 {
				t.Errorf("seed %d: %d of 4 GB leave %.3f to the server", seed+1, caches, got)
			}
		}
		if alone, chain := load(tvSetup{1, smallCache}), load(tvSetup{2, smallCache}); chain > alone-0.05 {
			t.Errorf("seed %d: a second cache takes the server from %.3f to only %.3f", seed+1, alone, chain)
		}
	}
}

func TestViewerCutOffCountsForTheServer(t *testing.T) {
	p := timeshift.Programme{End: tvLength}
	r := &tvRun{requests: []tvRequest{{0, p}, {tvTick, p}}, servedBy: make([]int, 2)}
	n := &tvNode{policy: timeshift.New(timeshift.Config{Capacity: tvPieceBytes})}
	r.nodes = []*tvNode{n}
	r.serve(0, 0, 0)
	r.play(n)
	n.fetch(0)
	r.serve(tvTick, 0, 1)
	if r.servedBy[1] != 0 {
		t.Fatal("the second viewer missed")
	}
	n.fetch(tvTick) // while the viewers stall
	r.play(n)
	if r.servedBy[1] != 1 || r.cutOff != 1 {
		t.Errorf("served by %v, with %d cut off", r.servedBy, r.cutOff)
	}
}
