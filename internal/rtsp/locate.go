package rtsp

import (
	"cmp"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

// locate returns the key frame from which to play a position, 0 being live. If
// we do not hold it, it asks the origin. Failing that it returns the status to answer.
func (ch *channel) locate(position time.Duration, playseek string) (*place, base.StatusCode) {
	p := ch.p
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if position > now+nearby {
		ch.counts.Misses++
		return nil, ch.failure(nil, position)
	}
	asked := cmp.Or(position, now)
	if at := ch.held(position); at != nil {
		ch.counts.Hits++
		ch.Request(asked, 0)
		return at, base.StatusOK
	}
	if position > now-nearby {
		position = 0
	}
	at, f, started := ch.fromUpstream(position, playseek, false)
	switch {
	case at == nil, started && !f.peerHad:
		ch.counts.Misses++
	case started:
		ch.counts.NeighbourHits++
		fallthrough
	default:
		ch.counts.Hits++
	}
	if at == nil {
		return nil, ch.failure(f, position)
	}
	ch.Request(asked, f.hops)
	return at, base.StatusOK
}

// failure returns the status for a position that a feed, which may be nil, has not brought.
func (ch *channel) failure(f *feed, position time.Duration) base.StatusCode {
	switch {
	case position != 0:
		ch.p.totals.Refused++
		return base.StatusInvalidRange
	case f != nil && statusOf(f.err) >= base.StatusBadRequest && statusOf(f.err) != base.StatusUnauthorized:
		return statusOf(f.err)
	}
	return base.StatusBadGateway
}

// held prefers a feed that has the position to one that begins soon after it,
// and then one that still runs, since it will not end under the viewer.
func (ch *channel) held(position time.Duration) (found *place) {
	if position == 0 {
		if ch.live == nil {
			return nil
		}
		return ch.live.at(ch.live.timeline.NewestKey())
	}
	best := -1
	for _, f := range ch.feeds {
		key := f.timeline.KeyFor(position)
		if key == nil || f.endsBy(position) {
			continue
		}
		rank := 0
		for _, good := range []bool{key.Start <= position, !f.ended, f == ch.live} {
			rank *= 2
			if good {
				rank++
			}
		}
		if rank > best {
			found, best = f.at(key), rank
		}
	}
	return found
}

// fromUpstream starts a feed, or joins one that is starting, and waits for its
// first key frame. It lets go of the proxy's lock meanwhile. For a peer, it
// neither starts nor waits for a feed from another peer.
func (ch *channel) fromUpstream(position time.Duration, playseek string, forPeer bool) (at *place, f *feed, started bool) {
	if position == 0 {
		f, playseek = ch.live, ""
	}
	for _, other := range ch.feeds {
		if position != 0 && other.from != 0 && !other.ended && !other.begun && (other.from-position).Abs() < nearby/2 {
			f = other
		}
	}
	started = f == nil
	if started {
		f = ch.startFeed(position, playseek, forPeer)
		if f == nil {
			return nil, nil, false
		}
		if position == 0 {
			ch.live = f
		}
	}
	at = f.awaitKeyFrame(forPeer)
	if f.discarded {
		return ch.fromUpstream(position, playseek, forPeer)
	}
	return at, f, started
}

// awaitKeyFrame returns where to begin, or nil. It lets go of the proxy's lock meanwhile.
func (f *feed) awaitKeyFrame(forPeer bool) (at *place) {
	// With too little memory, the key frame of a running feed may have gone already.
	p, deadline := f.p, time.Now().Add(originTimeout)
	for ready := f.ready; at == nil && !f.ended && time.Now().Before(deadline) && p.ctx.Err() == nil; {
		if forPeer && f.source != "" {
			break
		}
		f.needed = max(f.needed, p.now())
		p.mu.Unlock()
		select {
		case <-ready:
			ready = nil
		case <-time.After(sendInterval):
		}
		p.mu.Lock()
		if f.from == 0 {
			at = f.at(f.timeline.NewestKey())
		} else {
			at = f.at(f.timeline.KeyFrom(0))
		}
	}
	if at != nil {
		f.needed = p.now()
	}
	return at
}

// skipAhead is for a viewer whose position nobody has: it returns the first key
// frame that we hold after it, or else the live one.
func (ch *channel) skipAhead(position time.Duration) (next *place) {
	ch.p.mu.Lock()
	defer ch.p.mu.Unlock()
	for _, f := range ch.feeds {
		if key := f.timeline.KeyFrom(position); key != nil && (next == nil || key.Start < next.Start) {
			next = f.at(key)
		}
	}
	if next == nil {
		next, _, _ = ch.fromUpstream(0, "", false)
	}
	if next != nil {
		ch.p.totals.Jumps++
	}
	return next
}
