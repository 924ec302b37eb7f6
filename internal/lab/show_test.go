package lab

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestSpreadFollowsThePaper(t *testing.T) {
	for c, got := range (Show{Viewers: 11835, Channels: 10}).Spread() {
		if want := math.Pow(10, 3.73-0.159*float64(c+1)); math.Abs(float64(got)-want) > 2 {
			t.Errorf("channel %d has %d viewers, want %.0f", c+1, got, want)
		}
	}
	if got := (Show{Viewers: 10, Channels: 10}).Spread(); slices.Min(got) != 1 || slices.Max(got) != 1 {
		t.Errorf("want one viewer each, got %v", got)
	}
}

func TestLagsHaveThePapersShape(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	lags := make([]time.Duration, 20000)
	for i := range lags {
		lags[i] = drawLag(rng, MaxLag/10)
	}
	slices.Sort(lags)
	// Cut to 0-15 s, the paper's distribution has its median at 3.2 s.
	if median := lags[len(lags)/2].Seconds(); math.Abs(median-0.32) > 0.01 || lags[0] < 0 || lags[len(lags)-1] > MaxLag/10 {
		t.Errorf("lags run from %v to %v, with the median at %.3f s", lags[0], lags[len(lags)-1], median)
	}
}
