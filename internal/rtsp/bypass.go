package rtsp

import (
	"net/netip"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/policy/timeshift"
)

// PassThrough on gives each viewer a session of its own with the origin,
// from its next key frame on, and serves no neighbour. The cache stays.
func (p *Proxy) PassThrough(on bool) { p.bypass.SetAll(on) }

// LeaveAlone serves the viewers in these networks as in pass-through.
func (p *Proxy) LeaveAlone(networks []netip.Prefix) { p.bypass.SetNetworks(networks) }

func (v *viewer) bypasses() bool { return v.p.bypass.Covers(v.address) }

// locate is the proxy's, unless the viewer bypasses the cache.
func (v *viewer) locate(position time.Duration, playseek string) (*chunk, base.StatusCode) {
	p, ch := v.p, v.ch
	if !v.bypasses() {
		return p.locate(ch, position, playseek)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	ch.counts.Misses++
	if own := v.seat.feed; own != nil && own.private && !own.ended && position != 0 {
		if c := own.find(position); c != nil && c.at <= position { // as after a short pause
			return c, base.StatusOK
		}
	}
	now := p.now()
	if position > now+nearby || ch.retired || p.ctx.Err() != nil {
		return nil, p.failure(nil, position)
	}
	if position == 0 || position > now-nearby {
		position, playseek = 0, ""
	}
	// A policy of its own keeps its few chunks from other viewers and from neighbours.
	f := p.launch(&feed{ch: ch, private: true, user: v.user, policy: timeshift.New(timeshift.Config{Capacity: passBytes}), from: position, playseek: playseek})
	ch.passing = append(ch.passing, f)
	if c := p.awaitKeyFrame(f, false); c != nil {
		return c, base.StatusOK
	}
	f.stop(nil)
	return nil, p.failure(f, position)
}

// skipAhead is the proxy's, unless the viewer bypasses the cache: then it goes to live.
func (v *viewer) skipAhead(position time.Duration) *chunk {
	if !v.bypasses() {
		return v.p.skipAhead(v.ch, position)
	}
	c, _ := v.locate(0, "")
	return c
}
