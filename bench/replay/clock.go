package replay

import "time"

const (
	// maxStepBack is the disorder in a capture's times that is taken for jitter.
	maxStepBack = time.Second
	// A longer silence changes nothing more, and leaps must not add up to an overflow.
	maxLeap, maxRun = time.Hour, 200 * 365 * 24 * time.Hour
)

// clock turns a capture's times into one that starts at 0 and never runs back.
type clock struct {
	started          bool
	earliest, latest time.Duration // as recorded
	origin, now      time.Duration
	stepsBack        int64
}

func (c *clock) read(t time.Duration) time.Duration {
	if !c.started {
		c.started, c.earliest, c.latest, c.origin = true, t, t, t
	}
	c.earliest, c.latest = min(c.earliest, t), max(c.latest, t)
	if t-c.origin < c.now-maxStepBack {
		c.origin = t - c.now
		c.stepsBack++
	}
	if t-c.origin > c.now+maxLeap {
		c.origin = t - c.now - maxLeap
	}
	c.now = min(max(c.now, t-c.origin), maxRun)
	return c.now
}
