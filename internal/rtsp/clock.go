package rtsp

import (
	"time"
)

// A position is the time at which a packet was broadcast, counted from 1970.

// now is the time since 1970, by a clock that never steps.
func (p *Proxy) now() time.Duration {
	return time.Duration(p.epoch.Load()) + time.Since(p.started)
}

func timeOf(position time.Duration) time.Time { return time.Unix(0, int64(position)) }

func positionOf(t time.Time) time.Duration { return t.Sub(time.Unix(0, 0)) }

func toTicks(d time.Duration, clock int64) int64 {
	return int64(d/time.Second)*clock + int64(d%time.Second)*clock/int64(time.Second)
}

func fromTicks(ticks, clock int64) time.Duration {
	// Rounded up, so that toTicks gives the same ticks back.
	return time.Duration(ticks/clock)*time.Second + time.Duration((ticks%clock*int64(time.Second)+clock-1)/clock)
}
