package slw_test

import (
	"math"
	"strings"
	"testing"

	"slwcache/slw"
)

type quantiles func(p float64) float64

func (q quantiles) Quantile(p float64) float64 { return q(p) }

func extreme(shape, location, scale float64) quantiles {
	return func(p float64) float64 { return location + scale*(math.Pow(-math.Log(p), -shape)-1)/shape }
}

func even(seconds float64) quantiles { return func(p float64) float64 { return p * seconds } }

var paperLags = extreme(0.214242, 2.46523, 1.99242)

func modelOf(t *testing.T, streams ...slw.Stream) *slw.Model {
	t.Helper()
	m, err := slw.NewModel(streams)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestModelGivesThePapersProfiles(t *testing.T) {
	normal := quantiles(func(p float64) float64 { return 7.5 + 3.2*math.Sqrt2*math.Erfinv(2*p-1) })
	for _, c := range []struct {
		lag    quantiles
		length int64
		want   []float64
	}{
		{paperLags, 15, []float64{.2745, .5053, .6744, .8610, .9477, .9776}},
		{extreme(0.1, 10, 14), 85, []float64{.2207, .4203, .5853, .8036, .9269, .9723}},
		{normal, 15, []float64{.1853, .3608, .5180, .7588, .9212, .9809}},
	} {
		m := modelOf(t, slw.Stream{Rate: 100, Lag: c.lag})
		for i, percent := range []int64{10, 20, 30, 50, 75, 100} {
			if got := m.Predict(percent * c.length).HitRatio; math.Abs(got-c.want[i]) > 0.0002 {
				t.Errorf("%d%% of %d s: got %.4f, want %.4f", percent, c.length, got, c.want[i])
			}
		}
	}
	m := modelOf(t, slw.Stream{Rate: 44, Lag: paperLags})
	for target, want := range map[float64]int64{0.5: 131, 0.8: 274, 0.9: 384, 0.95: 504} {
		if got, err := m.Reach(target); err != nil || got.Size != want {
			t.Errorf("target %v: got %+v, %v, want %d pieces", target, got, err, want)
		}
	}
}

func TestModelFollowsALongTail(t *testing.T) {
	// The exponential distribution is densest at 0, so a window hits 1 − e^−t.
	m := modelOf(t, slw.Stream{Rate: 1000, Lag: quantiles(func(p float64) float64 { return -math.Log(1 - p) })})
	for _, missed := range []float64{0.5, 1e-2, 1e-4, 1e-7} {
		got, err := m.Reach(1 - missed)
		if want := -1000 * math.Log(missed); err != nil || math.Abs(float64(got.Size)/want-1) > 0.005 {
			t.Errorf("missing %v: got %d pieces, %v, want %.0f", missed, got.Size, err, want)
		}
	}
}

func TestReachIsTheLeastSizeUnderTheCeiling(t *testing.T) {
	for _, viewers := range [][]float64{{0}, {2}, {5}, {40, 3, 1}, {5000, 100}} {
		var streams []slw.Stream
		for i, n := range viewers {
			streams = append(streams, slw.Stream{Rate: float64(44 + 30*i), Viewers: n, Lag: paperLags})
		}
		m := modelOf(t, streams...)
		for part := 0.05; part < 1; part += 0.1 {
			target := part * m.Ceiling()
			got, err := m.Reach(target)
			if err != nil || got.HitRatio < target || m.Predict(got.Size-1).HitRatio >= target {
				t.Errorf("%v viewers, target %v: %+v, %v", viewers, target, got, err)
			}
		}
		if _, err := m.Reach(m.Ceiling()); err == nil || !strings.Contains(err.Error(), "ceiling") {
			t.Errorf("%v viewers: %v", viewers, err)
		}
	}
}

func TestModelOfTwoViewers(t *testing.T) {
	// Their lags differ by d with density 2(1−d); a window t wide hits 1/2 if d < t,
	// and else half of the t/2d that keeping some of the pieces would give.
	const width = 0.25
	want := (2*width - width*width + width*(-math.Log(width)-1+width)) / 2
	m := modelOf(t, slw.Stream{Rate: 100, Viewers: 2, Lag: even(1)})
	if got := m.Predict(100 * width).HitRatio; math.Abs(got-want) > 0.015 || m.Ceiling() != 0.5 {
		t.Errorf("got %v under %v, want %v under 0.5", got, m.Ceiling(), want)
	}
}

func TestModelSharesByRequestsUpToOmega(t *testing.T) {
	m := modelOf(t, slw.Stream{Rate: 10, Viewers: 9000, Lag: even(10)}, slw.Stream{Rate: 10, Viewers: 3000, Lag: even(10)})
	for size, want := range map[int64][2]float64{40: {30, 10}, 160: {95, 65}, 400: {200, 200}} {
		for i, got := range m.Predict(size).Shares {
			if math.Abs(got.Pieces-want[i]) > 0.5 {
				t.Errorf("size %d, channel %d: got %+v, want %v pieces", size, i, got, want[i])
			}
		}
	}
}

func TestModelNamesWhatIsWrong(t *testing.T) {
	for want, streams := range map[string][]slw.Stream{
		"0 channels":      nil,
		"rate is NaN":     {{Rate: math.NaN(), Lag: paperLags}},
		"audience is 0.5": {{Rate: 1, Viewers: 0.5, Lag: paperLags}},
		"channel 2: give": {{Rate: 1, Viewers: 2, Lag: paperLags}, {Rate: 1, Lag: paperLags}},
		"no lag":          {{Rate: 1}},
		"spread":          {{Rate: 1, Lag: even(math.Inf(1))}},
	} {
		if _, err := slw.NewModel(streams); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
