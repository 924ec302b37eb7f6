package rtsp

import "math"

// Purge drops what is held of the channel with a name in Stats, or with "" of
// all. Its viewers go on from new sessions.
func (p *Proxy) Purge(channel string) (found bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if channel == "" {
		p.purged, found = p.now(), true
	}
	for _, ch := range p.allChannels() {
		if channel != "" && ch.name() != channel {
			continue
		}
		for _, f := range ch.feeds {
			f.purged = true
			f.stop(nil)
			for _, w := range f.windows {
				w.Forget(math.MaxInt64)
			}
		}
		ch.feeds, ch.live, ch.purged, found = nil, nil, p.now(), true
	}
	return found
}
