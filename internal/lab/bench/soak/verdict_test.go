package soak

import (
	"strings"
	"testing"

	"slwcache/internal/units"
)

const testSeconds = 1200

// judged is a run of 20 minutes that stands still, but for what change does to each sample.
func judged(change func(*Sample)) Result {
	r := Result{Seconds: testSeconds, Fronts: []Front{{Name: "HLS", Received: 1}}}
	for i := range samples {
		s := Sample{Seconds: float64(i+1) * testSeconds / samples, Resident: 80 * units.MiB, Goroutines: 100, Descriptors: 50}
		change(&s)
		r.Samples = append(r.Samples, s)
	}
	r.Verdicts = judge(r.Samples, r.Seconds)
	return r
}

// channelsBy is how many channels one front has shown by then.
func channelsBy(s *Sample) int64 { return int64(s.Seconds * lanes / showLength.Seconds()) }

func errText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func TestVerdict(t *testing.T) {
	for name, tt := range map[string]struct {
		change func(*Sample)
		want   string
	}{
		"still":   {func(*Sample) {}, ""},
		"falling": {func(s *Sample) { s.Resident -= channelsBy(s) * 100 * units.KiB }, ""},
		"a table that fills for 10 minutes": {func(s *Sample) {
			s.Resident += int64(min(s.Seconds, 600)) * units.MiB
		}, ""},
		"a burst at the end": {func(s *Sample) {
			if s.Seconds > testSeconds-30 {
				s.Goroutines += 1000
			}
		}, ""},
		"20 KiB a channel":            {func(s *Sample) { s.Resident += channelsBy(s) * 20 * units.KiB }, "resident memory did not level off"},
		"a goroutine in 4 channels":   {func(s *Sample) { s.Goroutines += channelsBy(s) / 4 }, "goroutines did not level off"},
		"a descriptor in 10 channels": {func(s *Sample) { s.Descriptors += channelsBy(s) / 10 }, "descriptors did not level off"},
		"a leak under the collector's sawtooth": {func(s *Sample) {
			s.Resident += channelsBy(s)*40*units.KiB + int64(s.Seconds)%30*units.MiB
		}, "resident memory did not level off"},
	} {
		if got := errText(judged(tt.change).Err()); got != tt.want {
			t.Errorf("%s: got %q, want %q", name, got, tt.want)
		}
	}
}

func TestNothingIsLevelWithoutLateSamples(t *testing.T) {
	r := judged(func(s *Sample) { s.Seconds *= warmUp })
	for _, g := range Gauges() {
		if !strings.Contains(errText(r.Err()), g.Name) {
			t.Errorf("%s passed: %+v", g.Name, r.Verdicts)
		}
	}
}

func TestHarmedViewersFailALevelRun(t *testing.T) {
	for want, front := range map[string]Front{
		"RTSP: 0 received, 0 missing, 0 corrupt": {},
		"RTSP: 9 received, 1 missing, 0 corrupt": {Received: 9, Missing: 1},
		"RTSP: 9 received, 0 missing, 1 corrupt": {Received: 9, Corrupt: 1},
	} {
		r := judged(func(*Sample) {})
		front.Name = "RTSP"
		r.Fronts = append(r.Fronts, front)
		if errText(r.Err()) != want {
			t.Errorf("got %q, want %q", errText(r.Err()), want)
		}
	}
}
