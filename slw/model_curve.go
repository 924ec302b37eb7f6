package slw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

const (
	// quantileSteps is how finely a distribution is read. An audience larger
	// than this is taken to follow it exactly.
	quantileSteps = 2048
	// curvePoints is about the most points that the curve of a drawn audience has.
	curvePoints = 64
	// The mean over audiences takes maxDraws of them, or fewer if the whole
	// line-up would come to more than drawnLags lags.
	maxDraws  = 512
	drawnLags = 1 << 17
	// farthest is the part of a distribution that is left out at either end.
	farthest = 1e-9
	// The part of the possible gain that the policy was measured to get from
	// memory too small for the next viewer: while its window has no hits at
	// all, and after.
	spareUseFirst, spareUse = 0.5, 0.15
)

// curve is the hit ratio by the width of the window. It never falls, and is
// straight between its points.
type curve []curvePoint

type curvePoint struct{ seconds, hits float64 }

// curves returns the curves whose mean is the prediction for stream i of a line-up.
func (s Stream) curves(i, lineUp int) []curve {
	if s.Viewers == 0 || s.Measured || s.Viewers > quantileSteps {
		lag := s.Lag
		if s.Measured && s.Viewers > 0 {
			lag = withFirst{lag, 1 / s.Viewers}
		}
		c := exactCurve(lag, max(quantileSteps/lineUp, curvePoints))
		if s.Viewers > 0 {
			c = c.less(1 / s.Viewers).withSpare()
		}
		return []curve{c}
	}
	// A few viewers bunch up by chance, and the window goes where they do. So
	// the distribution less 1/n would promise too little.
	lags := make([]float64, int(math.Round(s.Viewers)))
	random := rand.New(rand.NewPCG(uint64(i), 0))
	curves := make([]curve, min(max(drawnLags/lineUp/len(lags), 1), maxDraws))
	for draw := range curves {
		for v := range lags {
			lags[v] = lagAt(s.Lag, random.Float64())
		}
		slices.Sort(lags)
		curves[draw] = windows(lags, curvePoints, 1-1/s.Viewers).stairs((1 - 1/s.Viewers) / float64(max(len(lags)-1, 1))).withSpare()
	}
	return curves
}

// withFirst adds each piece's first request, which has no lag, to the others.
type withFirst struct {
	others LagDistribution
	part   float64
}

func (w withFirst) Quantile(p float64) float64 {
	if p <= w.part {
		return 0
	}
	return w.others.Quantile((p - w.part) / (1 - w.part))
}

func lagAt(d LagDistribution, p float64) float64 {
	return min(max(d.Quantile(min(max(p, farthest), 1-farthest)), -maxAmount*maxAmount), maxAmount*maxAmount)
}

// exactCurve is the paper's model. The narrowest window over a given part of
// the requests is the one whose two ends are equally dense.
func exactCurve(d LagDistribution, points int) curve {
	lags := make([]float64, quantileSteps+1)
	for i := range lags {
		lags[i] = lagAt(d, float64(i)/quantileSteps)
	}
	c := windows(lags, points, 1)
	// A long tail is far from straight, so the last step is taken in small ones.
	c, all := c[:len(c)-1], c[len(c)-1]
	for missed := (1 - c[len(c)-1].hits) * 0.75; missed > 2*farthest; missed *= 0.75 {
		width := all.seconds
		for part := 0.0; part <= 1; part += 1.0 / 16 {
			width = min(width, lagAt(d, 1-(1-part)*missed)-lagAt(d, part*missed))
		}
		c = append(c, curvePoint{max(width, c[len(c)-1].seconds), 1 - missed})
	}
	return append(c, all)
}

// windows finds the narrowest window over each number of sorted lags. Its first
// request fetches the piece and the others hit; over all, it has the ceiling.
func windows(lags []float64, points int, ceiling float64) curve {
	gaps := len(lags) - 1
	c := curve{{}}
	for k := 0; k < gaps; {
		// Steps shrink towards the tail, where the curve bends most.
		k += max(min(gaps/points, (gaps-k)/4), 1)
		width := math.Inf(1)
		for i, last := range lags[k:] {
			if w := last - lags[i]; w < width {
				width = w
			}
		}
		c = append(c, curvePoint{width, ceiling * float64(k) / float64(gaps)})
	}
	return c
}

// less takes the request that fetches the piece out of the hits.
func (c curve) less(fetch float64) curve {
	out := curve{{}}
	for _, p := range c {
		if p.hits > fetch {
			out = append(out, curvePoint{p.seconds, p.hits - fetch})
		}
	}
	return out
}

// stairs makes a curve rise only where the window takes in a whole viewer.
func (c curve) stairs(viewer float64) curve {
	out := curve{{}}
	for _, p := range c[1:] {
		out = append(out, curvePoint{p.seconds, p.hits - viewer}, p)
	}
	return out
}

// withSpare adds what a window earns that is too narrow for the next viewer.
// Keeping some pieces for that viewer would give the curve's concave hull.
func (c curve) withSpare() curve {
	var hull curve
	for _, p := range c {
		for n := len(hull); n > 1; n-- {
			a, b := hull[n-2], hull[n-1]
			if (b.hits-a.hits)*(p.seconds-a.seconds) > (p.hits-a.hits)*(b.seconds-a.seconds) {
				break
			}
			hull = hull[:n-1]
		}
		hull = append(hull, p)
	}
	for i, p := range c[1:] {
		use := spareUse
		if p.hits < farthest {
			use = spareUseFirst
		}
		c[i+1].hits = max(c[i].hits, p.hits+use*(hull.hits(p.seconds)-p.hits))
	}
	return c
}

func (c curve) hits(seconds float64) float64 {
	i := sort.Search(len(c), func(i int) bool { return c[i].seconds >= seconds })
	switch i {
	case 0:
		return 0
	case len(c):
		return c[i-1].hits
	}
	a, b := c[i-1], c[i]
	return a.hits + (b.hits-a.hits)*(seconds-a.seconds)/(b.seconds-a.seconds)
}

// width is that of the first point with so many hits.
func (c curve) width(hits float64) float64 {
	return c[sort.Search(len(c)-1, func(i int) bool { return c[i].hits >= hits })].seconds
}
