package tuner

import "time"

// CloseLate is Close for a viewer who turns out to have left some time ago, which counts towards the linger.
func (v *Viewing) CloseLate(late time.Duration) {
	v.Close()
	t := v.channel.tuner
	t.mu.Lock()
	defer t.mu.Unlock()
	if u := v.upstream; late > 0 && u != nil && u.ctx.Err() == nil && !u.idleSince.IsZero() {
		u.idleSince = time.Now().Add(-late)
		u.timer.Reset(t.cfg.Linger - late)
	}
}

// Sent counts bytes for a request that belongs to no viewing.
func (c *Channel) Sent(bytes int64) { (&Viewing{channel: c}).Sent(bytes) }
