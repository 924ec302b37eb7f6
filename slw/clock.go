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
}

func (c *clock) within(now time.Duration) bool { return uint64(now-c.began) < uint64(tickLength) }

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

// blur returns the ticks over which the requests before a step may have come.
// A step that ends exactly on a tick is taken for that of a coarse clock, such
// as a trace's whole seconds.
func (c *clock) blur(now time.Duration, step tick) tick {
	if now == c.began && step <= second {
		return step
	}
	return 1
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
