package web

import "time"

// sweep drops live segments that are past their time, and forgets what nobody asks for.
func (p *Proxy) sweep(now time.Time) {
	if now.Before(p.nextSweep) || p.closed {
		return
	}
	p.nextSweep = now.Add(sweepStep)
	for _, s := range p.streams {
		for e := range s.entries {
			if s.live && e.held != nil && now.Sub(e.stored) > s.life {
				p.unhold(e)
			}
			// The policy knows a piece's age by its number, so that outlasts the bytes.
			if e.held == nil && e.fetch == nil && now.Sub(e.asked) > max(s.life, leastLiveLife) {
				p.drop(e)
			}
		}
		p.trimHistory(s, now)
		p.trimShelf(s, now)
		if now.Sub(s.lent) > viewerIdle {
			s.lent = time.Time{}
		}
		for viewer, seen := range s.viewers {
			if now.Sub(seen) > viewerIdle {
				delete(s.viewers, viewer)
			}
		}
		if s.live && s != p.unlisted && now.Sub(s.used) > streamIdle {
			p.closeStream(s)
		}
	}
	p.shareMemory()
}

func (p *Proxy) sweepWhileIdle() {
	ticker := time.NewTicker(5 * sweepStep)
	defer ticker.Stop()
	for {
		select {
		case <-p.ctx.Done():
			return
		case <-ticker.C:
			p.mu.Lock()
			p.sweep(p.cfg.Now())
			p.mu.Unlock()
		}
	}
}
