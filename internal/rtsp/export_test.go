package rtsp

import "time"

// SkewClock sets the clock of a proxy that has no viewers yet.
func (p *Proxy) SkewClock(by time.Duration) { p.epoch.Add(int64(by)) }
