package traces

import "math"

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
