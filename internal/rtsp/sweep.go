package rtsp

import (
	"slices"

	"slwcache/internal/pause"
)

func (p *Proxy) keepHouse() {
	for pause.For(p.ctx, sweepInterval) {
		p.sweep()
	}
}

// sweep stops the feeds that nobody needs, and forgets what is empty.
func (p *Proxy) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	p.cfg.Timelines.Tick()
	p.stalled()
	p.swept = now
	for _, ch := range p.allChannels() {
		for _, f := range slices.Concat(ch.feeds, ch.passing) {
			if f.private && f.ended && f.cursors == 0 {
				f.discard()
			}
			wanted := f.cursors > 0 || f == ch.live && !ch.retired && f.timeline.Wanted()
			if wanted && (f.private || !p.bypass.All()) {
				f.needed = now
			} else if now-f.needed > feedLinger {
				f.stop()
			}
		}
		if ch.described != nil && now-ch.described.at > originTimeout {
			ch.keep(nil)
		}
		ch.passing = slices.DeleteFunc(ch.passing, func(f *feed) bool { return f.discarded })
		ch.feeds = slices.DeleteFunc(ch.feeds, func(f *feed) bool { return f.ended && f.timeline.Last() == nil })
		if len(ch.viewers) == 0 && len(ch.feeds) == 0 && (ch.retired || now-ch.used > channelIdle) {
			ch.close()
		}
	}
}

// stalled reports whether the process has lately stood still, so that it may
// yet be working off old packets under new positions. It needs the proxy's lock.
func (p *Proxy) stalled() bool {
	now := p.now()
	if now-p.swept > 2*sweepInterval {
		p.woke = now
	}
	return now-p.woke < sweepInterval
}
