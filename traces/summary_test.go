package traces

import (
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"slwcache/pieces"
)

// listedTrace reads requests from memory.
type listedTrace struct {
	*Generator // for its names
	rest       []Request
}

func (l *listedTrace) Read(batch []Request) (int, error) {
	n := copy(batch, l.rest)
	l.rest = l.rest[n:]
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

func summaryOf(t *testing.T, all []Request) Summary {
	t.Helper()
	s, err := Summarize(&listedTrace{rest: all})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// evenLags gives viewers evenly spaced quantiles, which takes the luck of the draw out of a fit.
type evenLags struct {
	GEV
	viewers, drawn int
}

func (e *evenLags) Quantile(float64) float64 {
	e.drawn++
	return e.GEV.Quantile((float64(e.drawn%e.viewers) + 0.5) / float64(e.viewers))
}

func TestSummaryRecoversTheWorkload(t *testing.T) {
	const viewers = 150
	for name, c := range map[string]struct {
		change   func(*Workload)
		lag      GEV
		from     time.Duration
		restarts int
	}{
		"the paper's":    {lag: PaperLags()},
		"from midstream": {lag: PaperLags(), from: 60 * time.Second},
		"85 s lags":      {lag: GEV{0.1, 10, 14}, change: func(w *Workload) { w.Duration = 200 * time.Second }},
		"leaps":          {lag: PaperLags(), change: func(w *Workload) { w.LeapEvery = 20 * time.Second }},
		"restarts":       {lag: PaperLags(), change: func(w *Workload) { w.RestartEvery = 50 * time.Second }, restarts: 2},
		"disorder":       {lag: PaperLags(), change: func(w *Workload) { w.Disorder = time.Second / 2 }},
		"long segments":  {lag: GEV{0.2, 20, 6}, change: func(w *Workload) { w.Rate, w.Duration = 0.2, time.Hour }},
	} {
		t.Run(name, func(t *testing.T) {
			w := oneChannel(viewers, 130)
			w.Rate, w.Lag = 11, &evenLags{GEV: c.lag, viewers: viewers}
			if c.change != nil {
				c.change(&w)
			}
			s := summaryOf(t, slices.DeleteFunc(generateAll(t, w, 4096), func(r Request) bool { return r.Time < c.from }))
			if s.Fit == nil || s.Restarts != c.restarts || s.Viewers != viewers {
				t.Fatalf("fit %v (%s), %d restarts, %d viewers", s.Fit, s.NoFit, s.Restarts, s.Viewers)
			}
			earliest := c.lag.Quantile(0.5 / viewers)
			length := c.lag.Quantile(LagLengthShare) - earliest
			wantNear(t, "shape", s.Fit.Shape, c.lag.Shape, 0.04)
			wantNear(t, "location", s.Fit.Location, c.lag.Location-earliest, 0.05*c.lag.Scale)
			wantNear(t, "scale", s.Fit.Scale, c.lag.Scale, 0.04*c.lag.Scale)
			wantNear(t, "lag length", s.LagLength, length, 0.06*length)
			wantNear(t, "piece rate", s.PieceRate, w.Rate, 0.05*w.Rate)
			wantNear(t, "audience", s.Audience, viewers, 2)
			wantNear(t, "Ω", s.Omega, w.Rate*length, 0.1*w.Rate*length)
		})
	}
}

func TestSummaryCountsExactly(t *testing.T) {
	w := PaperWorkload()
	w.Scale, w.Duration, w.Stay = 0.004, 40*time.Second, 15*time.Second
	all := generateAll(t, w, 4096)
	s := summaryOf(t, all)
	check := func(got Stats, requests []Request) {
		distinct := map[pieces.ID]bool{}
		for _, r := range requests {
			distinct[r.ID()] = true
		}
		want := [4]float64{float64(len(requests)), float64(len(distinct)), float64(len(byViewer(requests))),
			(requests[len(requests)-1].Time - requests[0].Time).Seconds()}
		if got := [4]float64{float64(got.Requests), float64(got.Distinct), float64(got.Viewers), got.Seconds}; got != want {
			t.Errorf("requests, pieces, viewers and seconds are %v, want %v", got, want)
		}
	}
	check(s.Stats, all)
	for _, c := range s.Channels {
		check(c.Stats, slices.DeleteFunc(slices.Clone(all), func(r Request) bool { return r.Channel != c.Channel }))
	}
	if len(s.Channels) != 10 || s.Channels[0].Name != "1" || s.Estimated || s.Channels[9].Fit != nil {
		t.Errorf("got %+v", s)
	}
}

func TestWhatIsNoStreamHasNoFit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(random, 1.05, 10, 100_000)
	inOrderMet := func(draw func() uint64) func(int) uint64 {
		numbers := map[uint64]uint64{}
		return func(int) uint64 {
			n := draw()
			if numbers[n] == 0 {
				numbers[n] = uint64(len(numbers) + 1)
			}
			return numbers[n]
		}
	}
	for name, piece := range map[string]func(i int) uint64{
		"popular objects":             func(int) uint64 { return zipf.Uint64() * splitMixStep },
		"popular, numbered as met":    inOrderMet(zipf.Uint64),
		"even odds":                   func(int) uint64 { return random.Uint64N(5000) },
		"even odds, numbered as met":  inOrderMet(func() uint64 { return random.Uint64N(20_000) }),
		"few pieces, numbered as met": inOrderMet(func() uint64 { return random.Uint64N(3000) }),
		"one piece":                   func(int) uint64 { return 7 },
	} {
		all := make([]Request, 100_000)
		for i := range all {
			all[i] = Request{Time: time.Duration(i) * time.Millisecond, Piece: piece(i)}
		}
		if s := summaryOf(t, all); s.Stream || s.Fit != nil || s.Omega != 0 || s.NoFit == "" {
			t.Errorf("%s: got %+v", name, s.Stats)
		}
	}
	if s := summaryOf(t, nil); s.NoFit == "" || s.Requests != 0 {
		t.Errorf("no requests: got %+v", s)
	}
}

func TestChannelsBeyondTheLimitCountInTheTotals(t *testing.T) {
	all := make([]Request, maxSummaryChannels+5)
	for i := range all {
		all[i].Channel = pieces.Channel(i)
	}
	if s := summaryOf(t, all); len(s.Channels) != maxSummaryChannels || s.Unlisted != 5 || s.Distinct != int64(len(all)) {
		t.Errorf("%d channels, %d unlisted, %d distinct", len(s.Channels), s.Unlisted, s.Distinct)
	}
}

func TestSummaryTablesAreBounded(t *testing.T) {
	var set distinctSet
	for n := range uint64(maxDistinct + 200_000) {
		set.add(1, n)
	}
	wantNear(t, "distinct", float64(set.total()), maxDistinct+200_000, 10_000)
	table := newBirths(100)
	for n := range uint64(1000) {
		table.find(pieces.ID{Number: n})
	}
	_, recent := table.find(pieces.ID{Number: 900})
	_, old := table.find(pieces.ID{Number: 899})
	if len(set.members) > maxDistinct || len(table.index) != 100 || !recent || old {
		t.Errorf("%d members, %d births, recent known %v, old known %v", len(set.members), len(table.index), recent, old)
	}
}
