package study

import (
	"fmt"
	"time"

	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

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
	return times(percents, s.lineUp.Rate*p.length/100)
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
