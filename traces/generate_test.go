package traces

import (
	"errors"
	"flag"
	"io"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// Seeded, unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// oneChannel is the paper's workload with one channel.
func oneChannel(viewers float64, seconds int) Workload {
	w := PaperWorkload()
	w.Channels, w.TopViewers, w.Duration = 1, viewers, time.Duration(seconds)*time.Second
	return w
}

func generateAll(t rapid.TB, w Workload, batchSize int) (all []Request) {
	t.Helper()
	g, err := Generate(w)
	if err != nil {
		t.Fatal(err)
	}
	for batch := make([]Request, batchSize); ; {
		n, err := g.Read(batch)
		if errors.Is(err, io.EOF) {
			return all
		}
		all = append(all, batch[:n]...)
	}
}

func byViewer(all []Request) map[uint32][]Request {
	viewers := map[uint32][]Request{}
	for _, r := range all {
		viewers[r.Viewer] = append(viewers[r.Viewer], r)
	}
	return viewers
}

func TestPaperAudience(t *testing.T) {
	w := PaperWorkload()
	for c, got := range w.Audience() {
		wantNear(t, "audience", float64(got), math.Pow(10, 3.73-0.159*float64(c+1)), 0.6)
	}
	if w.Viewers() != 11835 {
		t.Errorf("%d viewers", w.Viewers())
	}
}

func TestViewersAskInTwoBurstsASecond(t *testing.T) {
	w := oneChannel(2, 1000)
	w.Lag = Normal{5, 1}
	var sizes [][]int
	for _, requests := range byViewer(generateAll(t, w, 1000)) {
		var starts []int
		for i, r := range requests {
			if r.Piece != uint64(i+1) {
				t.Fatalf("request %d is for piece %d", i, r.Piece)
			}
			if i == 0 || r.Time-requests[i-1].Time > 500*time.Microsecond {
				wantNear(t, "a burst's time", (r.Time - requests[0].Time).Seconds(), float64(len(starts))/2, 0.1)
				starts = append(starts, i)
			}
		}
		var groups []int
		for s := range 980 {
			first, size := starts[2*s+1]-starts[2*s], starts[2*s+2]-starts[2*s]
			if (size != 32 && size != 48) || first <= size/2 {
				t.Fatalf("second %d has %d requests, %d in its first burst", s, size, first)
			}
			groups = append(groups, size)
		}
		wantNear(t, "rate", float64(starts[2*980])/980, 44, 0.7)
		sizes = append(sizes, groups)
	}
	if !slices.Equal(sizes[0], sizes[1]) {
		t.Error("two viewers of a channel disagree on its seconds")
	}
}

func TestLagsFollowTheirDistribution(t *testing.T) {
	w := oneChannel(3000, 60)
	w.Rate, w.Lag = 2.75, GEV{0.214242, 5, 1.99242} // a piece or more in each burst, and no negative lag
	var lags []float64
	for _, requests := range byViewer(generateAll(t, w, 1000)) {
		lags = append(lags, requests[0].Time.Seconds())
	}
	slices.Sort(lags)
	for _, seconds := range []float64{3, 5, 8, 18, 30} {
		below, _ := slices.BinarySearch(lags, seconds)
		want := w.Lag.CDF(seconds)
		wantNear(t, "share of lags", float64(below)/3000, want, 4*math.Sqrt(want*(1-want)/3000))
	}
}

func TestNumbersLeapAndRestart(t *testing.T) {
	w := oneChannel(1, 35)
	w.Lag, w.LeapEvery, w.LeapBy, w.RestartEvery = Normal{0.25, 0.001}, 6*time.Second, 5000, 20*time.Second
	var leaps, restarts []int
	all := generateAll(t, w, 100)
	for i, r := range all[1:] {
		switch r.Piece {
		case all[i].Piece + 1:
		case all[i].Piece + 5001:
			leaps = append(leaps, int(r.Time.Seconds()))
		case 1:
			restarts = append(restarts, int(r.Time.Seconds()))
		default:
			t.Fatalf("piece %d after %d", r.Piece, all[i].Piece)
		}
	}
	if !slices.Equal(leaps, []int{6, 12, 18, 24, 30}) || !slices.Equal(restarts, []int{20}) {
		t.Errorf("leaps at %v, restarts at %v", leaps, restarts)
	}
}

func TestNewcomersJoinTheSameStream(t *testing.T) {
	w := oneChannel(20, 200)
	w.Lag, w.Stay, w.RestartEvery = Normal{10, 2}, 10*time.Second, 70*time.Second
	all := generateAll(t, w, 1000)
	viewers := byViewer(all)
	wantNear(t, "viewers", float64(len(viewers)), 20*19, 60)
	wantNear(t, "requests a second for each slot", float64(len(all))/20/190, 43, 3)
	last := map[uint64]bool{} // the last piece before each restart
	for _, requests := range viewers {
		for i, r := range requests[1:] {
			if r.Piece == 1 {
				last[requests[i].Piece] = true
			}
		}
	}
	if len(last) == 0 || len(last) > 2 {
		t.Errorf("two runs of numbers end at %v", last)
	}
}

func TestDisorderOnlyReorders(t *testing.T) {
	w := oneChannel(1, 30)
	w.Lag, w.Disorder = Normal{1, 0.01}, 2*time.Second
	var numbers []uint64
	for _, r := range generateAll(t, w, 100) {
		numbers = append(numbers, r.Piece)
	}
	if slices.IsSorted(numbers) {
		t.Error("the pieces are in order")
	}
	slices.Sort(numbers)
	for i, n := range numbers[:800] {
		if n != uint64(i+1) {
			t.Fatalf("piece %d is missing or repeated", i+1)
		}
	}
}

func TestAnyWorkloadIsOrderedAndRepeatable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seconds := func(name string) time.Duration {
			return time.Duration(rapid.IntRange(0, 5).Draw(t, name)) * time.Second
		}
		w := PaperWorkload()
		w.Seed, w.Channels, w.TopViewers = rapid.Uint64().Draw(t, "seed"), rapid.IntRange(1, 3).Draw(t, "channels"), 2
		w.Rate = rapid.SampledFrom([]float64{0.01, 1, 44, 50.5, 3000}).Draw(t, "rate")
		w.Duration = time.Duration(min(12, 3000/w.Rate)*float64(time.Second)) + 7*time.Millisecond
		w.Lag = rapid.SampledFrom([]Distribution{PaperLags(), Normal{0, 0.5}, GEV{2, 0, 5}}).Draw(t, "lag")
		w.Stay, w.LeapEvery, w.RestartEvery = seconds("stay"), seconds("leap"), seconds("restart")
		w.Disorder, w.PieceSize = seconds("disorder")/7, 1316
		all := generateAll(t, w, 4096)
		before := time.Duration(0)
		for _, r := range all {
			if r.Time < before || r.Time >= w.Duration || r.Viewer == 0 || r.Piece == 0 || r.Size != 1316 {
				t.Fatalf("%+v after %v", r, before)
			}
			before = r.Time
		}
		if !slices.Equal(all, generateAll(t, w, rapid.IntRange(1, 99).Draw(t, "batch"))) {
			t.Fatal("the same workload gave another trace")
		}
		w.Seed++
		if len(all) > 9 && slices.Equal(all, generateAll(t, w, 4096)) {
			t.Fatal("another seed gave the same trace")
		}
	})
}

// BenchmarkGenerate takes one request of the paper's full workload an operation.
func BenchmarkGenerate(b *testing.B) {
	w := PaperWorkload()
	w.Duration = maxWorkloadDuration
	g, err := Generate(w)
	batch := make([]Request, 4096)
	var n int
	for done := 0; done < b.N && err == nil; done += n {
		n, err = g.Read(batch)
	}
	if err != nil {
		b.Fatal(err)
	}
}
