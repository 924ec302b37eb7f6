package traces

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Workload describes viewers of live channels, after section 4.4 of Xu, Zhang,
// Liu, Qin and Ye, "Proxy caching for peer-to-peer live streaming". Start from
// PaperWorkload and change what differs.
type Workload struct {
	Seed     uint64
	Duration time.Duration

	// Channel c, from 1, has Scale × TopViewers × 10^(−Slope × (c−1)) viewers,
	// rounded, and at least one.
	Channels   int
	Scale      float64
	TopViewers float64
	Slope      float64

	Rate      float64      // a channel's mean pieces a second
	PieceSize int64        // in bytes; 0 leaves it unsaid
	Lag       Distribution // drawn once for each viewer

	Stay         time.Duration // mean time until another viewer takes one's place; 0: for ever
	Disorder     time.Duration // each request is late by up to this much
	LeapEvery    time.Duration // how often piece numbers leap; 0: never
	LeapBy       uint64        // how many numbers a leap skips; 0: 100,000
	RestartEvery time.Duration // how often piece numbers go back to 1; 0: never
}

// defaultLeap is Workload.LeapBy when that is 0.
const defaultLeap = 100_000

const paperRate = 44

// PaperWorkload is the paper's: 11,835 viewers and about 1.56 billion requests.
func PaperWorkload() Workload {
	return Workload{
		Seed: 1, Duration: 3000 * time.Second,
		Channels: 10, Scale: 1, TopViewers: 3724, Slope: 0.159,
		Rate: paperRate, Lag: PaperLags(), LeapBy: defaultLeap,
	}
}

// Limits on a workload.
const (
	maxWorkloadChannels = 10_000
	maxWorkloadViewers  = 2_000_000
	maxWorkloadDuration = 366 * 24 * time.Hour
	maxWorkloadPiece    = 1 << 30
	minRate, maxRate    = 0.01, 100_000
	maxDisorder         = time.Minute
	maxLeap             = 1 << 38 // one a second, for the longest duration, fits 63 bits
	maxUnsorted         = 1 << 24 // requests in one second plus Disorder
)

// Audience returns the number of viewers of each channel, the first first.
// The workload must be valid.
func (w Workload) Audience() []int {
	audience := make([]int, w.Channels)
	for c := range audience {
		viewers := math.Round(w.Scale * w.TopViewers * math.Pow(10, -w.Slope*float64(c)))
		audience[c] = int(min(max(viewers, 1), maxWorkloadViewers+1))
	}
	return audience
}

// Viewers returns how many watch at any one time. The workload must be valid.
func (w Workload) Viewers() (sum int) {
	for _, n := range w.Audience() {
		sum += n
	}
	return sum
}

// Validate reports the first parameter that is out of range. Its errors start
// with the parameter's name, as in "top-viewers: ...".
func (w Workload) Validate() error {
	positive := func(x float64) bool { return x > 0 && !math.IsInf(x, 0) }
	period := func(d time.Duration) bool { return d >= 0 && d%time.Second == 0 }
	for _, rule := range []struct {
		ok      bool
		problem string
	}{
		{w.Duration > 0 && w.Duration <= maxWorkloadDuration, fmt.Sprintf("duration: must be more than 0 and at most %.0fh", maxWorkloadDuration.Hours())},
		{w.Channels >= 1 && w.Channels <= maxWorkloadChannels, fmt.Sprintf("channels: must be from 1 to %d", maxWorkloadChannels)},
		{positive(w.Scale), "scale: must be a number above 0"},
		{positive(w.TopViewers), "top-viewers: must be a number above 0"},
		{w.Slope >= 0 && w.Slope <= 10, "slope: must be from 0 to 10"},
		{w.Rate >= minRate && w.Rate <= maxRate, fmt.Sprintf("rate: must be from %v to %v pieces a second", minRate, maxRate)},
		{w.PieceSize >= 0 && w.PieceSize <= maxWorkloadPiece, "piece-size: must be at most 1GiB"},
		{w.Lag != nil && !math.IsNaN(w.Lag.Quantile(0.5)), "lag: needs a distribution"},
		{w.Stay == 0 || w.Stay >= time.Second, "stay: must be 0, or 1s or more"},
		{w.Disorder >= 0 && w.Disorder <= maxDisorder, fmt.Sprintf("disorder: must be from 0 to %.0fs", maxDisorder.Seconds())},
		{period(w.LeapEvery), "leap-every: must be 0 or more whole seconds"},
		{w.LeapBy <= maxLeap, fmt.Sprintf("leap-by: must be at most %d", uint64(maxLeap))},
		{period(w.RestartEvery), "restart-every: must be 0 or more whole seconds"},
	} {
		if !rule.ok {
			return errors.New(rule.problem)
		}
	}
	viewers := w.Viewers()
	if viewers > maxWorkloadViewers {
		return fmt.Errorf("scale: the audience is over the limit of %d viewers", maxWorkloadViewers)
	}
	if unsorted := float64(viewers) * w.Rate * (1 + w.Disorder.Seconds()); unsorted > maxUnsorted {
		return fmt.Errorf("scale: viewers × rate × (1 s + disorder) is %.0f requests, over the limit of %d", unsorted, maxUnsorted)
	}
	return nil
}
