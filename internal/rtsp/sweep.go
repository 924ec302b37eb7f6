package rtsp

import (
	"slices"
	"time"
)

func (p *Proxy) keepHouse() {
	ticker := time.NewTicker(sweepStep)
	defer ticker.Stop()
	for {
		if p.cfg.Neighbours != nil {
			p.gossip()
		}
		select {
		case <-p.ctx.Done():
			return
		case <-ticker.C:
			p.sweep()
		}
	}
}

// sweep stops the feeds that nobody needs, and forgets what is empty.
func (p *Proxy) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	p.policy.Tick(now)
	p.stalled()
	p.swept = now
	for _, ch := range p.allChannels() {
		for _, f := range slices.Concat(ch.feeds, ch.passing) {
			wanted := f.viewers > 0 || f == ch.live && !ch.retired && len(f.windows) > 0 && f.window().Wanted()
			if wanted && (f.private || !p.bypass.All()) {
				f.needed = now
			} else if now-f.needed > feedLinger {
				f.stop(nil)
			}
		}
		ch.passing = slices.DeleteFunc(ch.passing, func(f *feed) bool { return f.ended })
		ch.feeds = slices.DeleteFunc(ch.feeds, func(f *feed) bool { return f.ended && len(f.chunks) == 0 })
		if len(ch.viewers) == 0 && len(ch.feeds) == 0 && (ch.retired || now-ch.used > channelIdle) {
			p.closeChannel(ch)
		}
	}
}

// stalled reports whether the process has lately stood still, so that it may
// yet be working off old packets under new positions. It needs the proxy's lock.
func (p *Proxy) stalled() bool {
	now := p.now()
	if now-p.swept > 2*sweepStep {
		p.woke = now
	}
	return now-p.woke < sweepStep
}
