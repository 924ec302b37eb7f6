package tuner

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"slwcache/internal/tv/tape"
)

const (
	// zapTime is how long a viewer who changes channel may take to leave the last one.
	zapTime = time.Second
	// keyPatience is longer than a tape takes to find that a stream has no key frames.
	keyPatience = 20 * time.Second
)

// Viewing is one viewer's use of a channel. It is safe for concurrent use.
type Viewing struct {
	channel  *Channel
	upstream *upstream // nil for a replay
	viewer   netip.Addr
	lent     bool // to another node
}

// Watch keeps the upstream open until Close and a linger. It fails with ErrLimit or ErrClosed,
// after a second if the viewer may be about to leave another of the provider's channels.
func (c *Channel) Watch(viewer netip.Addr) (*Viewing, error) {
	return c.watch(&Viewing{channel: c, viewer: viewer})
}

func (c *Channel) watch(v *Viewing) (*Viewing, error) {
	t := c.tuner
	t.mu.Lock()
	defer t.mu.Unlock()
	for deadline := time.Now().Add(zapTime); c.upstream == nil; {
		if t.closed {
			return nil, ErrClosed
		}
		if t.channels[c.key] != c {
			err := fmt.Errorf("%w: %d are", ErrLimit, t.cfg.MaxChannels)
			t.warn("too_many_channels", "", err)
			return nil, err
		}
		p := t.providerOf(c.listing.Address)
		if p.makeWay() {
			if c.open(p); !v.lent {
				c.requests.Misses++
				c.upstream.missed = true
			}
			return c.admit(v), nil
		}
		if !p.servesOnly(v.viewer) || !t.awaitLeaving(deadline) {
			err := fmt.Errorf("%w: %s needs another connection to %s, which allows %d", ErrLimit, c.label(), p.name, p.most)
			t.warn("provider_limit", "ask the provider for more connections", err)
			return nil, err
		}
	}
	switch {
	case v.lent:
	case c.upstream.state == Playing:
		c.requests.Hits++
	case c.upstream.state == Reconnecting: // a source that fails saves nothing
		c.requests.Misses++
	default:
		c.requests.Coalesced++
	}
	return c.admit(v), nil
}

// Replay is Watch for a viewer of nothing but the past, who needs no upstream and must not call Live.
func (c *Channel) Replay(viewer netip.Addr) *Viewing {
	c.tuner.mu.Lock()
	defer c.tuner.mu.Unlock()
	v := &Viewing{channel: c, viewer: viewer}
	c.replays[v] = struct{}{}
	c.requests.Hits++
	return v
}

// awaitLeaving lets go of the lock until some channel loses its last viewer, and reports whether one has.
func (t *Tuner) awaitLeaving(deadline time.Time) bool {
	left := t.left
	t.mu.Unlock()
	defer t.mu.Lock()
	select {
	case <-left:
		return true
	case <-time.After(time.Until(deadline)):
		return false
	}
}

func (c *Channel) admit(v *Viewing) *Viewing {
	v.upstream = c.upstream
	c.viewings[v] = struct{}{}
	if !v.lent {
		c.payer.CompareAndSwap(nil, v)
	}
	c.upstream.idleSince = time.Time{}
	return v
}

// Live waits for a key frame that is current, or for why there is none: the source's error, ErrSilent, ErrClosed or ctx's.
func (v *Viewing) Live(ctx context.Context) (*tape.Segment, error) {
	c, u := v.channel, v.upstream
	_, progress := c.tape.State()
	if key := c.currentKey(); key != nil {
		c.broadcast.Request(c.Now(), 0)
		return key, nil
	}
	c.tuner.mu.Lock()
	next := u.next
	c.tuner.mu.Unlock()
	u.hurry()
	for patience := time.After(keyPatience); ; {
		select {
		case <-progress:
		case <-next.failed:
			return nil, next.err
		case <-patience:
			return nil, fmt.Errorf("%w: no key frame has come for %v", ErrSilent, keyPatience)
		case <-u.ctx.Done():
			return nil, ErrClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		_, progress = c.tape.State()
		if key := c.currentKey(); key != nil {
			c.broadcast.Request(c.Now(), 0)
			return key, nil
		}
	}
}

func (c *Channel) currentKey() *tape.Segment {
	if key := c.tape.Timeline().NewestKey(); key != nil && key.Media.Offset >= c.freshFrom.Load() {
		return key
	}
	return nil
}

// Sent counts bytes that the viewer has been sent. It takes no lock.
func (v *Viewing) Sent(bytes int64) {
	c := v.channel
	if v.lent {
		c.lent.Add(uint64(bytes))
	} else if c.sent.Add(uint64(bytes)); c.payer.Load() != v || c.borrowing.Load() {
		c.saved.Add(uint64(bytes))
	}
}

// Close may be called more than once.
func (v *Viewing) Close() {
	c, t := v.channel, v.channel.tuner
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(c.replays, v)
	if _, open := c.viewings[v]; !open {
		return
	}
	delete(c.viewings, v)
	for other := range c.viewings {
		if !other.lent {
			c.payer.CompareAndSwap(v, other)
			return
		}
	}
	if c.payer.Store(nil); len(c.viewings) > 0 {
		return
	}
	v.upstream.linger()
	close(t.left)
	t.left = make(chan struct{})
}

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
