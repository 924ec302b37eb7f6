package study

import (
	"context"
	"fmt"
	"slices"
	"time"

	"slwcache/bench/sim"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

const (
	// SLWScale is the default part of the paper's audience.
	SLWScale = 0.03

	shortDuration = 150 * time.Second
	minDuration   = 10 * time.Second
	// fullWarmup goes with the paper's lag length, and grows with a longer one.
	fullWarmup = 40 * time.Second
	paperLag   = 15.0 // seconds
)

// SLWFigures lists the figures that SLW makes.
func SLWFigures() []int { return []int{9, 10, 11, 13, 14} }

// ValidateSLW starts each error with the name of the option at fault.
func ValidateSLW(o Options) error {
	if o.Duration != 0 && o.Duration < minDuration {
		return fmt.Errorf("duration: %v is too short for windows to form; give at least %v", o.Duration, minDuration)
	}
	if err := o.checkFigure(SLWFigures()); err != nil {
		return err
	}
	return slwWorkload(o).Validate()
}

func slwWorkload(o Options) traces.Workload {
	w := traces.PaperWorkload()
	w.Seed, w.Scale = o.Seed, o.Scale
	if o.Duration != 0 {
		w.Duration = o.Duration
	} else if o.Scale < 1 {
		w.Duration = shortDuration
	}
	return w
}

// slwStudy is filled in two steps: each figure orders its trials and returns a
// function, which reads their results once all have run.
type slwStudy struct {
	Report
	lineUp traces.Workload
	warmup time.Duration
	trials trials
}

// SLW repeats the evaluation of Xu et al.
func SLW(ctx context.Context, o Options) (Report, error) {
	if err := ValidateSLW(o); err != nil {
		return Report{}, err
	}
	w := slwWorkload(o)
	s := &slwStudy{lineUp: w, warmup: min(fullWarmup, w.Duration/2), Report: Report{
		Study: "slw", Paper: `Xu, Zhang, Liu, Qin and Ye, "Proxy caching for peer-to-peer live streaming" (2010)`,
		Seed: o.Seed, Scale: o.Scale, Seconds: w.Duration.Seconds(),
	}}
	figures := map[int]func() func() error{9: s.policies, 10: s.audiences, 11: s.rates, 13: s.theory, 14: s.distributions}
	var finish []func() error
	for _, n := range SLWFigures() {
		if o.Figure == 0 || o.Figure == n {
			finish = append(finish, figures[n]())
		}
	}
	if err := s.trials.run(ctx, o.progress); err != nil {
		return Report{}, err
	}
	s.Requests = s.trials[0].report.Requests + s.trials[0].report.WarmupRequests
	s.notef("Seed %d, %g s, the first %g s not counted. The line-up has %s viewers on %d channels, %g%% of the paper's.",
		o.Seed, s.Seconds, s.warmup.Seconds(), units.Count(w.Viewers()), w.Channels, float32(100*o.Scale))
	for _, f := range finish {
		if err := f(); err != nil {
			return Report{}, err
		}
	}
	return s.Report, nil
}

var (
	lineUpSizes = []float64{500, 1000, 2000, 3000, 4000, 5000, 6600}
	// The gap from lru to opt is averaged over the first sizes: beyond, there is little.
	gapSizes = 5
)

const (
	sizeLabel = "Cache size (pieces)"
	hitLabel  = "Hit ratio"
	// alike is how close curves must be where the paper says that they match.
	alike = 0.03
	// nearlyAll is how we read "nearly 100%".
	nearlyAll = 0.95
	// maxRistretto is the most requests that ristretto is given: it is slow.
	maxRistretto = 20e6
)

// policies is Fig. 9.
func (s *slwStudy) policies() func() error {
	names := []string{"opt", "slw", "slw-fit", "lru", "slw-paper", "gd", "fifo", "lfu", "p2p", "s3fifo"}
	if requestsIn(s.lineUp) <= maxRistretto {
		names = append(names, "ristretto")
	}
	var t *trial
	for _, name := range names {
		t = s.trials.order(s.lineUp, s.warmup, name, lineUpSizes)
	}
	return func() error {
		f, hits := Figure{Number: 9, Title: "policies compared", XLabel: sizeLabel, YLabel: hitLabel}, map[string][]float64{}
		for _, name := range names {
			hits[name] = t.hits(name)
			f.Series = append(f.Series, Series{Name: name, X: lineUpSizes, Y: hits[name]})
		}
		s.Figures = append(s.Figures, f)
		s.policyClaims(hits)
		s.notef("Fig. 9: %s requests. Gaps and leads are means over %g to %g pieces.", units.Count(s.Requests), lineUpSizes[0], lineUpSizes[gapSizes-1])
		if hits["ristretto"] == nil {
			s.notef("Fig. 9: ristretto is left out above %s requests, for its speed.", units.Count(int(maxRistretto)))
		}
		return nil
	}
}

func (s *slwStudy) policyClaims(hits map[string][]float64) {
	at := func(name string, size float64) float64 { return hits[name][slices.Index(lineUpSizes, size)] }
	lead := func(a, b string) float64 { return meanLead(hits[a][:gapSizes], hits[b][:gapSizes]) }
	closed := func(name string) float64 {
		var sum, sizes float64
		for i, lru := range hits["lru"][:gapSizes] {
			if gap := hits["opt"][i] - lru; gap > 0 {
				sum, sizes = sum+(hits[name][i]-lru)/gap, sizes+1
			}
		}
		return sum / max(sizes, 1)
	}
	s.claim(9, "Gap from lru to opt closed by slw", "nearly 50%", closed("slw"), Ratio, atLeast(0.45))
	s.claim(9, "  by slw-paper, the pseudo-code", "nearly 50%", closed("slw-paper"), Ratio, atLeast(0.45))
	s.claim(9, "  by slw-fit", "-", closed("slw-fit"), Ratio, nil)
	s.claim(9, "Hits of slw at 2000 pieces", "about 80%", at("slw", 2000), Ratio, atLeast(0.8-alike))
	s.claim(9, "Hits of slw at 6600 pieces", "nearly 100%", at("slw", 6600), Ratio, atLeast(nearlyAll))
	s.claim(9, "  least of opt, gd, lru and fifo", "nearly 100%",
		min(at("opt", 6600), at("gd", 6600), at("lru", 6600), at("fifo", 6600)), Ratio, atLeast(nearlyAll))
	s.claim(9, "Lead of slw over the next online policy", "slw is best",
		min(lead("slw", "lru"), lead("slw", "gd"), lead("slw", "fifo"), lead("slw", "lfu"), lead("slw", "p2p")), Points, atLeast(0))
	for _, name := range []string{"s3fifo", "ristretto"} {
		if hits[name] != nil {
			s.claim(9, "  over "+name, "-", lead("slw", name), Points, nil)
		}
	}
	s.claim(9, "Lead of lru over fifo", "fifo is poor", lead("lru", "fifo"), Points, atLeast(0))
	s.claim(9, "Lead of lru over lfu and p2p", "lfu is unsuited", min(lead("lru", "lfu"), lead("lru", "p2p")), Points, atLeast(0))
	s.claim(9, "Widest gap between gd and lru", "very similar", widestGap(hits["gd"], hits["lru"]), Points, atMost(alike))
}

// rates is Fig. 11.
func (s *slwStudy) rates() func() error {
	fast := s.lineUp
	fast.Rate = 76
	fastSizes := measure.Times(lineUpSizes, fast.Rate/s.lineUp.Rate)
	a, b := s.trials.order(s.lineUp, s.warmup, "slw", lineUpSizes), s.trials.order(fast, s.warmup, "slw", fastSizes)
	return func() error {
		s.Figures = append(s.Figures, Figure{Number: 11, Title: "slw at two rates", XLabel: sizeLabel, YLabel: hitLabel, Series: []Series{
			{Name: "44 pieces/s", X: lineUpSizes, Y: a.hits("slw")},
			{Name: "76 pieces/s", X: fastSizes, Y: b.hits("slw")},
			{Name: "76, size × 44/76", X: lineUpSizes, Y: b.hits("slw")},
		}})
		s.claim(11, "Widest gap, 44 and 76 pieces/s, sizes scaled", "match very well", widestGap(a.hits("slw"), b.hits("slw")), Points, atMost(alike))
		return nil
	}
}

func inPieces(sizes []float64) []sim.Size {
	out := make([]sim.Size, len(sizes))
	for i, size := range sizes {
		out[i].Amount = int64(size + 0.5)
	}
	return out
}

// profile is a lag distribution of the paper's Table 3.
type profile struct {
	name   string
	lag    traces.Distribution
	length float64 // of the lags, in seconds
}

var (
	profiles = []profile{
		{"GEV 15 s", traces.PaperLags(), paperLag},
		{"GEV 85 s", traces.GEV{Shape: 0.1, Location: 10, Scale: 14}, 85},
		{"normal 15 s", traces.Normal{Mean: 7.5, Deviation: 3.2}, paperLag},
	}
	// The audiences of the paper's channels 10, 7, 4 and 1.
	channelAudiences = []float64{138, 413, 1241, 3724}
	// Cache sizes, in per cent of Ω.
	omegaPercents = []float64{10, 20, 30, 50, 75, 100}
)

const omegaLabel = "Cache size (% of the requesting window Ω)"

// channel orders a trial of slw on one channel. That is cheap, so it has the
// paper's own audience unless the scale is below the default.
func (s *slwStudy) channel(p profile, viewers float64) *trial {
	w := s.lineUp
	w.Channels, w.TopViewers, w.Scale, w.Lag = 1, viewers, min(w.Scale/SLWScale, 1), p.lag
	warmup := time.Duration(float64(s.warmup) * p.length / paperLag)
	w.Duration += warmup - s.warmup
	return s.trials.order(w, warmup, "slw", s.sizes(p, omegaPercents))
}

func (s *slwStudy) sizes(p profile, percents []float64) []float64 {
	return measure.Times(percents, s.lineUp.Rate*p.length/100)
}

// predict is the paper's model at sizes in per cent of Ω.
func predict(p profile, percents []float64) ([]float64, error) {
	const rate = 100 // makes a per cent of Ω a whole number of pieces
	m, err := slw.NewModel([]slw.Stream{{Rate: rate, Lag: p.lag}})
	if err != nil {
		return nil, err
	}
	var hits []float64
	for _, percent := range percents {
		hits = append(hits, m.Predict(int64(percent*p.length)).HitRatio)
	}
	return hits, nil
}

// audiences is Fig. 10.
func (s *slwStudy) audiences() func() error {
	var runs []*trial
	for _, viewers := range channelAudiences {
		runs = append(runs, s.channel(profiles[0], viewers))
	}
	return func() error {
		f := Figure{Number: 10, Title: "slw on one channel, by audience", XLabel: sizeLabel, YLabel: hitLabel}
		var curves [][]float64
		lowest := 1.0
		for _, t := range runs {
			hits := t.hits("slw")
			curves, lowest = append(curves, hits), min(lowest, hits[len(hits)-1])
			f.Series = append(f.Series, Series{Name: units.Count(t.workload.Viewers()) + " viewers", X: s.sizes(profiles[0], omegaPercents), Y: hits})
		}
		s.Figures = append(s.Figures, f)
		what := fmt.Sprintf("Widest gap, %d to %d viewers", runs[0].workload.Viewers(), runs[len(runs)-1].workload.Viewers())
		s.claim(10, what, "no effect", widestGap(curves...), Points, atMost(alike))
		s.claim(10, "Least hits at Ω = 660 pieces", "nearly 100%", lowest, Ratio, atLeast(nearlyAll))
		return nil
	}
}

// theory is Fig. 13.
func (s *slwStudy) theory() func() error {
	t := s.channel(profiles[0], channelAudiences[len(channelAudiences)-1])
	return func() error {
		f := Figure{Number: 13, Title: "model and simulation", XLabel: omegaLabel, YLabel: hitLabel}
		gap, err := f.compare(profiles[0], t, "")
		s.Figures = append(s.Figures, f)
		s.claim(13, "Widest gap between model and slw", "almost coincide", gap, Points, atMost(alike))
		s.notef("Fig. 13: one channel of %s viewers.", units.Count(t.workload.Viewers()))
		return err
	}
}

// distributions is Fig. 14. The paper draws only the model; we also simulate.
func (s *slwStudy) distributions() func() error {
	var runs []*trial
	for _, p := range profiles {
		runs = append(runs, s.channel(p, channelAudiences[2]))
	}
	return func() error {
		f := Figure{Number: 14, Title: "three lag distributions", XLabel: omegaLabel, YLabel: hitLabel}
		for i, p := range profiles {
			gap, err := f.compare(p, runs[i], p.name+", ")
			if err != nil {
				return err
			}
			s.claim(14, "Widest gap, model and slw, "+p.name, "estimates slw", gap, Points, atMost(alike))
		}
		s.Figures = append(s.Figures, f)
		s.notef("Fig. 14: one channel of %s viewers; %s warms up for %.0f s.",
			units.Count(runs[0].workload.Viewers()), profiles[1].name, runs[1].config.Warmup.Seconds())
		return nil
	}
}

// compare draws the model and a trial, and returns the most that they differ.
func (f *Figure) compare(p profile, t *trial, prefix string) (float64, error) {
	var fine []float64
	for percent := 0.0; percent <= 100; percent += 2 {
		fine = append(fine, percent)
	}
	line, err := predict(p, fine)
	if err != nil {
		return 0, err
	}
	f.Series = append(f.Series,
		Series{Name: prefix + "model", X: fine, Y: line, Theory: true},
		Series{Name: prefix + "slw", X: omegaPercents, Y: t.hits("slw")})
	expected, err := predict(p, omegaPercents)
	return widestGap(t.hits("slw"), expected), err
}
