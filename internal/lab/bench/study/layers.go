package study

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"slwcache/internal/units"
)

const (
	paperCapacity = 10 << 20
	// coldRequests follows from the paper's server loads and hit ratios for LRU.
	coldRequests   = 101
	coldRuns       = 1000
	steadyWarmup   = 1000
	steadyRequests = 100_000
)

// sweepMiB are the cache sizes of the figures. All clips whole take 43.4 MiB.
var sweepMiB = []float64{2, 5, 10, 15, 20, 25, 30, 35, 40, 45}

// paperColumn is what the paper reports of one policy.
type paperColumn struct{ hits, clips, megabytes float64 }

// paperTable is one of the paper's two experiments.
type paperTable struct {
	number, figure int
	requests       string
	draw           func(*rand.Rand) int
	lru, layered   paperColumn
}

var paperTables = []paperTable{
	{2, 1, "uniform", uniformClip, paperColumn{0.1881, 11, 74.684206}, paperColumn{0.3061, 19, 65.191179}},
	{3, 2, "weighted", weightedClip, paperColumn{0.5148, 11, 44.628367}, paperColumn{0.66, 19, 33.261217}},
}

// sweepFigure numbers our own figure of the experiment after the paper's.
func (p paperTable) sweepFigure() int { return p.figure + len(paperTables) }

// LayersFigures lists the figures that Layers makes. The paper has 1 and 2.
func LayersFigures() []int { return []int{1, 2, 3, 4} }

// ValidateLayers starts each error with the name of the option at fault.
func ValidateLayers(o Options) error { return o.checkFigure(LayersFigures()) }

// Layers repeats the evaluation of Javadtalab et al. It has no scale or duration.
func Layers(ctx context.Context, o Options) (Report, error) {
	if err := ValidateLayers(o); err != nil {
		return Report{}, err
	}
	r := Report{
		Study: "layers", Seed: o.Seed, Scale: 1, Requests: steadyWarmup + steadyRequests,
		Paper: `Javadtalab, Rabiee, Omidyeganeh and Ghanbari, "A new technique to increase the proxy caching performance in VoD systems"`,
	}
	for i, p := range paperTables {
		if o.Figure != 0 && o.Figure != p.figure && o.Figure != p.sweepFigure() {
			continue
		}
		lru, err := measureClips(ctx, clipTrial{wholeClips, p.draw, o.Seed})
		if err != nil {
			return Report{}, err
		}
		layered, err := measureClips(ctx, clipTrial{layeredClips, p.draw, o.Seed})
		if err != nil {
			return Report{}, err
		}
		r.Tables = append(r.Tables, p.table(lru, layered))
		r.Figures = append(r.Figures, p.growthFigure(lru, layered), p.sizeFigure(lru, layered))
		p.claims(&r, lru, layered)
		o.progress(float64(i+1) / float64(len(paperTables)))
	}
	r.keepFigure(o.Figure)
	slices.SortFunc(r.Figures, func(a, b Figure) int { return a.Number - b.Number })
	slices.SortStableFunc(r.Claims, func(a, b Claim) int { return a.Figure - b.Figure })
	r.notef("Seed %d, %d clips, %s. Cold: the mean of %s runs of %d requests. Steady: %s requests, after %s not counted.",
		o.Seed, clips, units.Bytes(paperCapacity), units.Count(coldRuns), coldRequests, units.Count(steadyRequests), units.Count(steadyWarmup))
	r.notef("A hit finds at least the base layer, and gets the layers of its new class, one of them perhaps fetched. A miss gets all three.")
	return r, nil
}

// clipResults is all that is measured of one trial.
type clipResults struct {
	cold, steady tally // at the paper's size
	growth       growth
	sweep        []tally // steady, at each of sweepMiB
}

func measureClips(ctx context.Context, c clipTrial) (*clipResults, error) {
	cold, growth, err := c.cold()
	if err != nil {
		return nil, err
	}
	r := &clipResults{cold: cold, growth: growth}
	for _, mib := range sweepMiB {
		capacity := int64(mib) << 20
		t, err := c.steady(capacity)
		if err != nil {
			return nil, err
		}
		r.sweep = append(r.sweep, t)
		if capacity == paperCapacity {
			r.steady = t
		}
	}
	return r, ctx.Err()
}

func (p paperTable) table(lru, layered *clipResults) Table {
	row := func(what string, unit Unit, of func(*tally) float64, paperLRU, paperLayered *float64) Row {
		return Row{what, unit, []*float64{
			paperLRU, paperLayered,
			new(of(&lru.cold)), new(of(&layered.cold)),
			new(of(&lru.steady)), new(of(&layered.steady)),
		}}
	}
	return Table{
		Number:  p.number,
		Title:   p.requests + " requests",
		Columns: []string{"paper lru", "paper layers", "cold lru", "cold layers", "steady lru", "steady layers"},
		Rows: []Row{
			row("Clips held", Number, (*tally).clipsHeld, &p.lru.clips, &p.layered.clips),
			row("Hit ratio", Ratio, (*tally).hitRatio, &p.lru.hits, &p.layered.hits),
			row(fmt.Sprintf("MB fetched in %d requests", coldRequests), Number, (*tally).serverLoad, &p.lru.megabytes, &p.layered.megabytes),
			row("Layers per hit", Number, (*tally).layersPerHit, nil, nil),
			row("Byte hit ratio", Ratio, (*tally).byteHitRatio, nil, nil),
			row("  if all want 3 layers", Ratio, (*tally).fullByteHitRatio, nil, nil),
		},
	}
}

func (p paperTable) claims(r *Report, lru, layered *clipResults) {
	for _, state := range []struct {
		name         string
		figure       int
		lru, layered tally
	}{{"cold", p.figure, lru.cold, layered.cold}, {"steady", p.sweepFigure(), lru.steady, layered.steady}} {
		of := fmt.Sprintf(", %s, %s", p.requests, state.name)
		r.claim(state.figure, "Clips held"+of, fmt.Sprint(p.layered.clips), state.layered.clipsHeld(), Number, atLeast(p.layered.clips))
		r.claim(state.figure, "Hit ratio"+of, Ratio.Format(p.layered.hits), state.layered.hitRatio(), Ratio, atLeast(p.layered.hits))
		lead := p.layered.hits - p.lru.hits
		r.claim(state.figure, "  lead over lru", Points.Format(lead), state.layered.hitRatio()-state.lru.hitRatio(), Points, atLeast(lead))
		saved := 1 - p.layered.megabytes/p.lru.megabytes
		r.claim(state.figure, "  fetched less than lru", Ratio.Format(saved), 1-state.layered.serverLoad()/state.lru.serverLoad(), Ratio, atLeast(saved))
	}
}

func (p paperTable) growthFigure(lru, layered *clipResults) Figure {
	x := make([]float64, coldRequests)
	for i := range x {
		x[i] = float64(i + 1)
	}
	return Figure{
		Number: p.figure, Title: "Clips held from cold, " + p.requests + " requests",
		XLabel: "Requests", YLabel: "Clips", Counts: true,
		Series: []Series{
			{Name: "layers: A, B and C", X: x, Y: layered.growth[0][:]},
			{Name: "lru", X: x, Y: lru.growth[0][:]},
			{Name: "layers: A and B", X: x, Y: layered.growth[1][:]},
			{Name: "layers: A", X: x, Y: layered.growth[2][:]},
		},
	}
}

func (p paperTable) sizeFigure(lru, layered *clipResults) Figure {
	line := func(name string, r *clipResults, of func(*tally) float64) Series {
		s := Series{Name: name, X: slices.Clone(sweepMiB)}
		for i := range r.sweep {
			s.Y = append(s.Y, of(&r.sweep[i]))
		}
		return s
	}
	return Figure{
		Number: p.sweepFigure(), Title: "Steady state, " + p.requests + " requests",
		XLabel: "Cache size (MiB)", YLabel: "Hit ratio",
		Series: []Series{
			line("layers: hits", layered, (*tally).hitRatio),
			line("lru: hits, bytes", lru, (*tally).hitRatio),
			line("layers: bytes", layered, (*tally).byteHitRatio),
			line("  if all want 3", layered, (*tally).fullByteHitRatio),
		},
	}
}
