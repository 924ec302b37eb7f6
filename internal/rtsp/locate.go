package rtsp

import (
	"cmp"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// locate returns the key frame from which to play a position, 0 being live. If
// we do not hold it, it asks the origin. Failing that it returns the status to answer.
func (p *Proxy) locate(ch *channel, position time.Duration, playseek string) (*chunk, base.StatusCode) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if position > now+nearby {
		p.totals.Refused++
		ch.counts.Misses++
		return nil, base.StatusInvalidRange
	}
	programme := p.programme(ch, cmp.Or(position, now))
	if c := ch.held(position); c != nil {
		ch.counts.Hits++
		p.policy.Request(now, programme, 0)
		return c, base.StatusOK
	}
	if position > now-nearby {
		position = 0
	}
	c, f, started := p.fromUpstream(ch, position, playseek, false)
	switch {
	case c == nil, started && !f.neighbourHad:
		ch.counts.Misses++
	case started:
		ch.counts.NeighbourHits++
		fallthrough
	default:
		ch.counts.Hits++
	}
	if c != nil {
		p.policy.Request(p.now(), programme, f.hops)
		return c, base.StatusOK
	}
	return nil, p.failure(f, position)
}

// failure returns the status for a position that a feed, which may be nil, has not brought.
func (p *Proxy) failure(f *feed, position time.Duration) base.StatusCode {
	switch {
	case position != 0:
		p.totals.Refused++
		return base.StatusInvalidRange
	case f != nil && statusOf(f.err) >= base.StatusBadRequest && statusOf(f.err) != base.StatusUnauthorized:
		return statusOf(f.err)
	}
	return base.StatusBadGateway
}

// held prefers a feed that has the position to one that begins soon after it,
// and then one that still runs, since it will not end under the viewer.
func (ch *channel) held(position time.Duration) (found *chunk) {
	if position == 0 {
		if ch.live == nil {
			return nil
		}
		return ch.live.newest()
	}
	best := -1
	for _, f := range ch.feeds {
		// At the very end of a feed that has stopped there is nothing left to play.
		c := f.find(position)
		if c == nil || f.ended && position >= f.chunks[len(f.chunks)-1].end {
			continue
		}
		rank := 0
		for _, good := range []bool{c.at <= position, !f.ended, f == ch.live} {
			if rank *= 2; good {
				rank++
			}
		}
		if rank > best {
			found, best = c, rank
		}
	}
	return found
}

// fromUpstream starts a feed, or joins one that is starting, and waits for its
// first key frame. It lets go of the proxy's lock meanwhile. For a neighbour,
// it neither starts nor waits for a feed from another neighbour.
func (p *Proxy) fromUpstream(ch *channel, position time.Duration, playseek string, forNeighbour bool) (c *chunk, f *feed, started bool) {
	if position == 0 {
		f = ch.live
	}
	for _, other := range ch.feeds {
		if position != 0 && other.from != 0 && !other.ended && len(other.windows) == 0 && (other.from-position).Abs() < nearby/2 {
			f = other
		}
	}
	if started = f == nil; started {
		if position == 0 {
			playseek = ""
		}
		if f = p.startFeed(ch, position, playseek, forNeighbour); f == nil {
			return nil, nil, false
		}
		if position == 0 {
			ch.live = f
		}
	}
	if c = p.awaitKeyFrame(f, forNeighbour); f.purged {
		return p.fromUpstream(ch, position, playseek, forNeighbour)
	}
	return c, f, started
}

// awaitKeyFrame returns where to begin in a feed, or nil. It lets go of the proxy's lock meanwhile.
func (p *Proxy) awaitKeyFrame(f *feed, forNeighbour bool) (c *chunk) {
	// With too little memory, the key frame of a running feed may have gone already.
	deadline := time.Now().Add(originTimeout)
	for ready := f.ready; c == nil && !f.ended && time.Now().Before(deadline) && p.ctx.Err() == nil; {
		if forNeighbour && f.source != "" {
			break
		}
		f.needed = max(f.needed, p.now())
		p.mu.Unlock()
		select {
		case <-ready:
			ready = nil
		case <-time.After(sendStep):
		}
		p.mu.Lock()
		if c = f.newest(); f.from != 0 {
			c = f.keyFrom(0)
		}
	}
	if c != nil {
		f.needed = p.now()
	}
	return c
}

// skipAhead is for a viewer whose position nobody has: it returns the first key
// frame that we hold after it, or else the live one.
func (p *Proxy) skipAhead(ch *channel, position time.Duration) (next *chunk) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range ch.feeds {
		for _, c := range f.chunks {
			if c.key && c.at >= position {
				if next == nil || c.at < next.at {
					next = c
				}
				break
			}
		}
	}
	if next == nil {
		next, _, _ = p.fromUpstream(ch, 0, "", false)
	}
	if next != nil {
		p.totals.Jumps++
	}
	return next
}
