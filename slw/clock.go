package slw

import (
	"math/bits"
	"time"
)

// tick is the unit of age. Ticks wrap, so only their differences have meaning.
type tick = uint32

const (
	second     = 8 // ticks
	tickLength = time.Second / second
	// horizon is the greatest age that a window can reach.
	horizon = 256 * second
	// maxJitter is how far time may step back before the clock takes it as set.
	maxJitter = 2 * time.Second
)

// clock turns the caller's time into ticks that never run backwards.
type clock struct {
	began time.Duration // of the present tick
	now   tick
	// quiet is how long the caller's time needs no look: a tick, or 0 while it
	// has only whole seconds and each request must be counted.
	quiet time.Duration

	whole, pace time.Duration // the latest whole second, and the time for each request in the one before
	requests    int64         // in that whole second
}

func (c *clock) within(now time.Duration) bool { return uint64(now-c.began) < uint64(c.quiet) }

// sharpen estimates the fraction that a time in whole seconds lacks, as in an
// oracleGeneral trace, from the requests so far. Viewers are often less than a
// second apart, and holding a piece for just that long is most of the gain.
func (c *clock) sharpen(now time.Duration) time.Duration {
	if now%time.Second != 0 {
		c.quiet = tickLength
		return now
	}
	if now != c.whole || c.quiet != 0 {
		// A time with fractions also falls on whole seconds, and must stay there.
		c.pace = 0
		if c.quiet == 0 && now == c.whole+time.Second && c.requests > 0 {
			c.pace = time.Second / time.Duration(c.requests)
		}
		c.quiet, c.whole, c.requests = 0, now, 0
	}
	return now + min(c.pace*time.Duration(c.requests), time.Second-1)
}

// elapsed returns the whole ticks since the present one began. A leap counts
// only as far as it takes to make everything old.
func (c *clock) elapsed(now time.Duration) tick {
	d := now - c.began
	if d < -maxJitter || d > horizon*tickLength {
		c.began = now
	} else if d > 0 {
		c.began += d.Truncate(tickLength)
	}
	return tick(min(max(d, 0)/tickLength, horizon))
}

// Ages fall into bins one tick wide at first, then 128 to each doubling.
const (
	fineness = 7
	bins     = (12 - fineness) << fineness
)

func binOf(age tick) int {
	age = min(age, horizon-1)
	scale := max(bits.Len32(age)-fineness-1, 0)
	return scale<<fineness + int(age>>scale)
}

// binStart is the youngest age of each bin, and then the horizon.
var binStart = func() (start [bins + 1]float64) {
	start[bins] = horizon
	for age := horizon - 1; age >= 0; age-- {
		start[binOf(tick(age))] = float64(age)
	}
	return start
}()

func binWidth(b int) float64 { return binStart[b+1] - binStart[b] }

func duration(ticks float64) time.Duration { return time.Duration(ticks * float64(tickLength)) }
