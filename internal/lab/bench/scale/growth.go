package scale

import (
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/units"
)

const (
	// workSlack allows for audiences that are rounded, and lags that are drawn.
	workSlack = 1.25
	// costSlack allows for a logarithm, and for data that outgrow a CPU's caches.
	costSlack = 1.5
	// A cost may vary by so much for no fault of the command: in seconds, and in
	// bytes of garbage that wait for the collector.
	timeNoise   = 0.05
	memoryNoise = 8 * units.MiB
)

// Need is the growth that a job cannot avoid when its input grows by Step.
type Need int

// The needs of jobs.
const (
	flat      Need = 1
	linear    Need = Step
	quadratic Need = Step * Step
)

// Growth is how one cost grew with the input.
type Growth struct {
	Times  measure.Spread `json:"times"` // large over small, turn by turn
	Need   Need           `json:"need"`
	Within bool           `json:"within"`
}

// judge takes start-up off both costs, or it would hide a small one's growth.
func (n Need) judge(small, large []float64, startUp, noise float64) Growth {
	own := func(costs []float64) float64 { return max(measure.SpreadOf(costs).Median-startUp, 0) }
	return Growth{Times: measure.RatioOf(large, small), Need: n, Within: own(large) <= costSlack*float64(n)*own(small)+noise}
}
