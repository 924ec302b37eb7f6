package rtsp

import (
	"net/netip"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// PassThrough on gives each viewer a session of its own with the origin,
// from its next key frame on, and serves no peer. The cache stays.
func (p *Proxy) PassThrough(on bool) { p.bypass.SetAll(on) }

// LeaveAlone serves the viewers in these networks as in pass-through.
func (p *Proxy) LeaveAlone(networks []netip.Prefix) { p.bypass.SetNetworks(networks) }

func (v *viewer) bypasses() bool { return v.p.bypass.Covers(v.address) }

// locate is the channel's, unless the viewer bypasses the cache.
func (v *viewer) locate(position time.Duration, playseek string) (*place, base.StatusCode) {
	p, ch := v.p, v.ch
	if !v.bypasses() {
		return ch.locate(position, playseek)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	ch.counts.Misses++
	if own := v.cursor.feed; own != nil && own.private && !own.ended && position != 0 {
		if key := own.timeline.KeyFor(position); key != nil && key.Start <= position { // as after a short pause
			return own.at(key), base.StatusOK
		}
	}
	now := p.now()
	if position > now+nearby || ch.retired || p.ctx.Err() != nil {
		return nil, ch.failure(nil, position)
	}
	if position == 0 || position > now-nearby {
		position, playseek = 0, ""
	}
	f := ch.launch(&feed{private: true, user: v.user, from: position, playseek: playseek})
	ch.passing = append(ch.passing, f)
	if at := f.awaitKeyFrame(false); at != nil {
		return at, base.StatusOK
	}
	f.stop()
	return nil, ch.failure(f, position)
}

// skipAhead is the channel's, unless the viewer bypasses the cache: then it goes to live.
func (v *viewer) skipAhead(position time.Duration) *place {
	if !v.bypasses() {
		return v.ch.skipAhead(position)
	}
	at, _ := v.locate(0, "")
	return at
}
