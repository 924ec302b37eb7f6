package soak

import (
	"slices"

	"slwcache/internal/units"
)

// The first 60% of a run is not judged: in 20 minutes, that lets the tables
// that remember a channel for 10 minutes fill. The rest is two equal periods.
const (
	warmUp = 0.6
	middle = (1 + warmUp) / 2
)

// Gauge is something that must level off.
type Gauge struct {
	Name  string
	Bytes bool
	Of    func(Sample) int64
	// allowed is the most that its median may rise from one period to the next.
	allowed int64
}

// Gauges lists what is judged, in the order of a Result's Verdicts.
func Gauges() []Gauge {
	return []Gauge{
		{"resident memory", true, func(s Sample) int64 { return s.Resident }, 2 * units.MiB},
		{"goroutines", false, func(s Sample) int64 { return s.Goroutines }, 20},
		{"descriptors", false, func(s Sample) int64 { return s.Descriptors }, 10},
	}
}

// Verdict compares a gauge's medians over the last two fifths of a run.
type Verdict struct {
	Name    string `json:"name"`
	Earlier int64  `json:"earlier"`
	Later   int64  `json:"later"`
	Peak    int64  `json:"peak"` // of the whole run
	Allowed int64  `json:"allowed"`
	Level   bool   `json:"level"`
}

func judge(all []Sample, seconds float64) (verdicts []Verdict) {
	for _, g := range Gauges() {
		v := Verdict{Name: g.Name, Allowed: g.allowed}
		var earlier, later []int64
		for _, s := range all {
			v.Peak = max(v.Peak, g.Of(s))
			switch part := s.Seconds / seconds; {
			case part >= middle:
				later = append(later, g.Of(s))
			case part >= warmUp:
				earlier = append(earlier, g.Of(s))
			}
		}
		if len(earlier) > 0 && len(later) > 0 {
			v.Earlier, v.Later = median(earlier), median(later)
			v.Level = v.Later-v.Earlier <= g.allowed
		}
		verdicts = append(verdicts, v)
	}
	return verdicts
}

func median(values []int64) int64 {
	slices.Sort(values)
	return values[len(values)/2]
}
