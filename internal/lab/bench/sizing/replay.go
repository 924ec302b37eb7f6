package sizing

import (
	"context"
	"fmt"

	"slwcache/bench/sim"
	"slwcache/internal/units"
)

// replay answers by simulation.
type replay struct {
	start    *recorder
	distinct int64
	ceiling  float64
	ratios   map[int64]float64 // by size: the searches for a table's targets share their first steps
}

func replayOf(ctx context.Context, start *recorder, requests int64) (*Planner, error) {
	r := &replay{start: start, ratios: map[int64]float64{}}
	report, err := r.run(ctx, "lru", maxReplayed)
	if err != nil {
		return nil, err
	}
	r.ceiling = report.Results[0].HitRatio
	r.distinct = report.Results[0].Misses
	extent := "the trace"
	if requests > maxReplayed {
		extent = "the first " + units.Count(maxReplayed) + " requests"
	}
	note := fmt.Sprintf("Found by replaying %s through slw: the model needs steady streams and %d viewers or more.", extent, modelTotal)
	return &Planner{Method: ByReplay, Ceiling: r.ceiling, Notes: []string{note}, replay: r}, nil
}

func (r *replay) run(ctx context.Context, policy string, size int64) (sim.Report, error) {
	return sim.Run(ctx, r.start.play(), sim.Config{Policies: []string{policy}, Sizes: []sim.Size{{Amount: size}}})
}

func (r *replay) hitRatio(ctx context.Context, size int64) (float64, error) {
	if ratio, known := r.ratios[size]; known {
		return ratio, nil
	}
	report, err := r.run(ctx, "slw", size)
	if err != nil {
		return 0, err
	}
	r.ratios[size] = report.Results[0].HitRatio
	return r.ratios[size], nil
}

// reach finds a size that has the target while one piece less has not.
func (r *replay) reach(ctx context.Context, target float64) (int64, error) {
	if target > r.ceiling {
		return 0, fmt.Errorf("a hit ratio of %s is out of reach: aim below this trace's ceiling of %s (each piece must be fetched once)",
			units.Percent(target), units.Percent(r.ceiling))
	}
	short, enough := int64(0), r.distinct
	for enough-short > 1 {
		size := (short + enough) / 2
		ratio, err := r.hitRatio(ctx, size)
		if err != nil {
			return 0, err
		}
		if ratio >= target {
			enough = size
		} else {
			short = size
		}
	}
	return enough, nil
}
