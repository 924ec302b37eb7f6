package timeshift

import (
	"math"
	"time"
)

// HitRatio is the paper's h = 1 - (1/2)^a: the part of a programme's requests
// that a window serves, if interest halves every interval.
func HitRatio(window, interval time.Duration) float64 {
	return 1 - math.Exp2(-float64(window)/float64(interval))
}

// WindowFor is the inverse of HitRatio, for ratios below 1.
func WindowFor(hitRatio float64, interval time.Duration) time.Duration {
	return time.Duration(math.Ceil(-math.Log2(1-hitRatio) * float64(interval)))
}
