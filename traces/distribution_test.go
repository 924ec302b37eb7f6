package traces

import (
	"math"
	"strings"
	"testing"
)

func wantNear(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.4f, want %.4f ± %v", what, got, want, within)
	}
}

func TestDistributionsHaveKnownValues(t *testing.T) {
	for _, c := range []struct {
		text       string
		seconds, p float64
	}{
		{"paper", 2.46523, 1 / math.E},
		{"gev:0.5,1,2", 5, math.Exp(-0.25)},
		{"gev:-0.5,1,2", 3, math.Exp(-0.25)},
		{"GEV: 0, 1, 2", 3, math.Exp(-1 / math.E)},
		{"normal:7.5,3.2", 10.7, 0.841344746},
		{"uniform:2,10", 4, 0.25},
	} {
		d, err := ParseDistribution(c.text)
		if err != nil {
			t.Fatal(c.text, err)
		}
		wantNear(t, c.text+" CDF", d.CDF(c.seconds), c.p, 1e-8)
		wantNear(t, c.text+" quantile", d.Quantile(c.p), c.seconds, 1e-7)
		wantNear(t, c.text+" far left", d.CDF(-1e6), 0, 1e-8)
		wantNear(t, c.text+" far right", d.CDF(1e6), 1, 1e-8)
	}
}

func TestBadDistributionsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"": "write paper", "paper:1": "write paper", "gev:1,2": "write paper", "gev:0,1,2,3": "write paper",
		"normal:nan,1": "write paper", "normal:inf,1": "too large", "normal:1,0": "deviation",
		"gev:10,0.1,14": "shape", "gev:0,1,-1": "scale", "uniform:5,5": "TO less FROM",
	} {
		if _, err := ParseDistribution(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseDistribution(f *testing.F) {
	for _, seed := range []string{"paper", "gev:0.1,10,14", "gev:-2,0,1e-6", "normal:7.5,3.2", "uniform:0,9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDistribution(text)
		if err != nil {
			return
		}
		for _, p := range []float64{0.1, 0.5, 0.9} {
			wantNear(t, d.String()+" there and back", d.CDF(d.Quantile(p)), p, 1e-4)
		}
	})
}

func TestFitRecoversAGEV(t *testing.T) {
	for _, want := range []GEV{{0.214242, 4, 1.99242}, {0.1, 40, 14}, {-0.3, 10, 2}, {0, 6, 1}, {0.7, 3, 1}} {
		var h lagHistogram
		for bin := range h {
			h[bin] = math.Round(1e6 * (want.CDF(lagBinStart(bin+1)) - want.CDF(lagBinStart(bin))))
		}
		got, whyNot := fitGEV(h.empirical())
		if got == nil {
			t.Fatal(want, whyNot)
		}
		wantNear(t, "shape", got.Shape, want.Shape, 0.01)
		wantNear(t, "location", got.Location, want.Location, 0.01*want.Scale)
		wantNear(t, "scale", got.Scale, want.Scale, 0.01*want.Scale)
	}
}
