package traces

import (
	"errors"
	"fmt"
	"math"
	"sort"
	"strconv"
	"strings"
)

// Distribution says how far viewers lag, in seconds.
type Distribution interface {
	// CDF is the share of lags that are at most so many seconds.
	CDF(seconds float64) float64
	// Quantile is the inverse of CDF. At 0 and 1 it may be infinite.
	Quantile(p float64) float64
	String() string
}

// GEV is the generalised extreme value distribution. A positive Shape (κ)
// gives it a long tail on the right. Scale (σ) must be positive.
type GEV struct {
	Shape    float64 `json:"shape"`
	Location float64 `json:"location"`
	Scale    float64 `json:"scale"`
}

// PaperLags is the distribution that Xu et al. fitted to PPLive's viewers.
func PaperLags() GEV { return GEV{Shape: 0.214242, Location: 2.46523, Scale: 1.99242} }

// gumbelShape is how near to 0 a shape is taken for 0, where the formulas divide by it.
const gumbelShape = 1e-9

// CDF implements Distribution.
func (g GEV) CDF(seconds float64) float64 {
	z := (seconds - g.Location) / g.Scale
	if math.Abs(g.Shape) >= gumbelShape {
		z = math.Log1p(max(g.Shape*z, -1)) / g.Shape // infinite outside the support
	}
	return math.Exp(-math.Exp(-z))
}

// Quantile implements Distribution.
func (g GEV) Quantile(p float64) float64 {
	z := -math.Log(-math.Log(p))
	if math.Abs(g.Shape) >= gumbelShape {
		z = math.Expm1(g.Shape*z) / g.Shape
	}
	return g.Location + g.Scale*z
}

func (g GEV) String() string { return fmt.Sprintf("gev:%.6g,%.6g,%.6g", g.Shape, g.Location, g.Scale) }

// Normal is the normal distribution. Deviation must be positive.
type Normal struct{ Mean, Deviation float64 }

// CDF implements Distribution.
func (n Normal) CDF(seconds float64) float64 {
	return math.Erfc((n.Mean-seconds)/(n.Deviation*math.Sqrt2)) / 2
}

// Quantile implements Distribution.
func (n Normal) Quantile(p float64) float64 {
	return n.Mean + n.Deviation*math.Sqrt2*math.Erfinv(2*p-1)
}

func (n Normal) String() string { return fmt.Sprintf("normal:%.6g,%.6g", n.Mean, n.Deviation) }

// Empirical is a histogram, even within each bar. In its zero value every lag is 0.
type Empirical struct {
	edges []float64 // rising
	below []float64 // the CDF at each edge, from 0 to 1
}

// CDF implements Distribution.
func (e Empirical) CDF(seconds float64) float64 {
	if len(e.edges) == 0 && seconds >= 0 {
		return 1
	}
	return interpolate(e.edges, e.below, seconds)
}

// Quantile implements Distribution.
func (e Empirical) Quantile(p float64) float64 { return interpolate(e.below, e.edges, p) }

func (e Empirical) String() string {
	if len(e.edges) == 2 {
		return fmt.Sprintf("uniform:%.6g,%.6g", e.edges[0], e.edges[1])
	}
	return fmt.Sprintf("measured, median %.3g s", e.Quantile(0.5))
}

// interpolate follows the line through the points, and is level beyond them.
func interpolate(xs, ys []float64, x float64) float64 {
	switch i := sort.SearchFloat64s(xs, x); {
	case len(xs) == 0:
		return 0
	case i == 0:
		return ys[0]
	case i == len(xs):
		return ys[i-1]
	default:
		return ys[i-1] + (ys[i]-ys[i-1])*(x-xs[i-1])/(xs[i]-xs[i-1])
	}
}

// Limits on a distribution's parameters.
const (
	maxLag   = 3600 // seconds
	minWidth = 1e-6 // seconds
	maxShape = 2
)

var errNotDistribution = errors.New("write paper, gev:SHAPE,LOCATION,SCALE, normal:MEAN,DEVIATION or uniform:FROM,TO, in seconds")

// ParseDistribution reads "paper", "gev:shape,location,scale",
// "normal:mean,deviation" or "uniform:from,to". Its errors leave naming the
// input to the caller.
func ParseDistribution(text string) (Distribution, error) {
	name, list, hasList := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	if name == "paper" && !hasList {
		return PaperLags(), nil
	}
	var p []float64
	for _, field := range strings.SplitN(list, ",", 4) {
		value, err := strconv.ParseFloat(strings.TrimSpace(field), 64)
		if err != nil || math.IsNaN(value) {
			return nil, errNotDistribution
		}
		if math.Abs(value) > maxLag {
			return nil, fmt.Errorf("%g is too large: lags are within %d seconds", value, maxLag)
		}
		p = append(p, value)
	}
	switch {
	case name == "gev" && len(p) == 3:
		if math.Abs(p[0]) > maxShape {
			return nil, fmt.Errorf("the shape comes first, and must be from -%d to %[1]d", maxShape)
		}
		return ifWide(GEV{p[0], p[1], p[2]}, p[2], "the scale")
	case name == "normal" && len(p) == 2:
		return ifWide(Normal{p[0], p[1]}, p[1], "the deviation")
	case name == "uniform" && len(p) == 2:
		return ifWide(Empirical{edges: p, below: []float64{0, 1}}, p[1]-p[0], "TO less FROM")
	}
	return nil, errNotDistribution
}

func ifWide(d Distribution, width float64, what string) (Distribution, error) {
	if width < minWidth {
		return nil, fmt.Errorf("%s must be a microsecond or more", what)
	}
	return d, nil
}

// Fit is the GEV under which measured lags are most likely. They count from a
// piece's first request, so Location is less than the viewers' own by the lag
// of the earliest viewer. Shape and Scale are not affected.
type Fit struct {
	GEV
	// Distance is the widest gap between the fit's CDF and the measured one.
	Distance float64 `json:"distance"`
}

const (
	minFitBars     = 5
	maxFitDistance = 0.3
	maxFitRounds   = 2000
	fitPrecision   = 1e-4
	// strayChance is the least likelihood of a bar, so that a stray lag outside
	// the support does not rule a fit out.
	strayChance = 1e-9
)

// fitGEV maximises the likelihood of a histogram, or says why it cannot.
func fitGEV(e Empirical) (fit *Fit, whyNot string) {
	if len(e.edges) <= minFitBars {
		return nil, "the lags are all but equal"
	}
	// The search starts from the Gumbel distribution with the same quartiles.
	unit := GEV{Scale: 1}
	scale := (e.Quantile(0.75) - e.Quantile(0.25)) / (unit.Quantile(0.75) - unit.Quantile(0.25))
	location := e.Quantile(0.5) - scale*unit.Quantile(0.5)
	at := func(p [3]float64) GEV { return GEV{p[0], location + scale*p[1], scale * math.Exp(p[2])} }
	fit = &Fit{GEV: at(climb(func(p [3]float64) float64 {
		if math.Abs(p[0]) > maxShape {
			return math.Inf(-1)
		}
		return e.logLikelihood(at(p))
	}))}
	for i, edge := range e.edges {
		fit.Distance = max(fit.Distance, math.Abs(fit.CDF(edge)-e.below[i]))
	}
	if fit.Distance <= maxFitDistance {
		return fit, ""
	}
	return nil, "no GEV comes near the lags"
}

func (e Empirical) logLikelihood(g GEV) (sum float64) {
	before := g.CDF(e.edges[0])
	for i := 1; i < len(e.edges); i++ {
		upTo := g.CDF(e.edges[i])
		sum += (e.below[i] - e.below[i-1]) * math.Log(upTo-before+strayChance)
		before = upTo
	}
	return sum
}

// climb finds a peak of f near the origin by compass search.
func climb(f func([3]float64) float64) (best [3]float64) {
	height, step := f(best), 0.25
	for round := 0; step > fitPrecision && round < maxFitRounds; round++ {
		from := best
		for move := range 2 * len(best) {
			next := best
			next[move/2] += step * float64(1-move%2*2)
			if h := f(next); h > height {
				best, height = next, h
			}
		}
		if best == from {
			step /= 2
		}
	}
	return best
}
