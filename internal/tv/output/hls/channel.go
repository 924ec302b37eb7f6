package hls

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/timeline"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

const (
	sweepInterval = time.Minute
	// A first playlist waits for two segments, or for one and a margin once the viewer has waited for haste.
	// The margin has each reload come after the next segment, and not just before it.
	haste, margin = 6 * time.Second, 1500 * time.Millisecond
	patience      = 30 * time.Second
	// maxHeld is how long a reload may wait for a second segment. hls.js gives up after 10 s.
	maxHeld = 9500 * time.Millisecond
	// maxStale is how long a playlist stands still in an outage before players are told why.
	maxStale = time.Minute
)

// channel is what a channel's players share.
type channel struct {
	tuned   *tuner.Channel
	target  atomic.Int64 // the index's
	viewers int          // under the output's lock
	sweeper *time.Timer

	mu     sync.Mutex
	index  *index
	listed time.Time     // when a playlist was last written
	polled time.Time     // and a live one
	since  time.Duration // the position before which nothing is live
	ended  bool
}

// channel needs the lock.
func (o *Output) channel(tuned *tuner.Channel) *channel {
	c := o.channels[tuned]
	if c == nil {
		c = &channel{tuned: tuned, index: newIndex(tuned.Tape(), o.cfg.Account)}
		c.sweeper = time.AfterFunc(sweepInterval, func() { o.sweep(c) })
		o.channels[tuned] = c
	}
	return c
}

// sweep forgets a channel that has neither viewers nor segments.
func (o *Output) sweep(c *channel) {
	empty := c.prune(false)
	o.mu.Lock()
	defer o.mu.Unlock()
	if empty && c.viewers == 0 {
		c.prune(true)
		delete(o.channels, c.tuned)
	} else if !o.closed {
		c.sweeper.Reset(sweepInterval)
	}
}

func (c *channel) prune(end bool) (empty bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = c.ended || end
	c.index.prune(end)
	return len(c.index.segments) == 0
}

// segment returns a nil content unless the name is of one that is held. The channel may be nil.
func (c *channel) segment(name string) (*segment, *content) {
	if c == nil {
		return nil, nil
	}
	c.mu.Lock()
	s := c.index.named(name)
	c.mu.Unlock()
	if s == nil {
		return nil, nil
	}
	return s, c.index.open(s)
}

// look cuts what has come, and returns the window that list picks. Its segments are nil if that is not ready.
func (c *channel) look(list func(*index) window) window {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return window{}
	}
	c.index.update(c.tuned.Now(), time.Since(c.listed) > shiftedKept)
	w := list(c.index)
	if w.target = c.index.target; len(w.segments) > 0 {
		c.listed = time.Now()
		c.target.Store(int64(w.target))
	}
	return w
}

// await looks until there is a window.
func (c *channel) await(ctx context.Context, list func(*index) window) (window, error) {
	const interval = 250 * time.Millisecond // for what only time decides
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		state, progress := c.tuned.Tape().State()
		if w := c.look(list); len(w.segments) > 0 {
			return w, nil
		}
		if state.Ended != nil {
			return window{}, state.Ended
		}
		select {
		case <-progress:
		case <-time.After(interval):
		case <-ctx.Done():
			return window{}, ctx.Err()
		}
	}
	return window{}, fmt.Errorf("%w: no whole segment has come for %v", tuner.ErrSilent, patience)
}

func (o *Output) live(ctx context.Context, v *viewer) (window, error) {
	c, began := v.channel, time.Now()
	viewing, err := o.zap(ctx, v)
	if err != nil {
		return window{}, err
	}
	w := c.look(c.known)
	if _, playing := o.state(v); playing && w.segments != nil {
		return c.reload(ctx, w)
	}
	if w.segments != nil {
		return w, nil
	}
	key, err := viewing.Live(ctx)
	if err != nil {
		return window{}, err
	}
	return c.first(ctx, c.recordedSince(key), began)
}

// reload waits for the next segment where a player would ask again only when it has run dry:
// if it has had only one, or if segments are long and the next is about to come.
func (c *channel) reload(ctx context.Context, w window) (window, error) {
	last, deadline := w.segments[len(w.segments)-1], time.Now()
	switch due := last.end + last.duration - c.tuned.Now(); {
	case len(w.segments) == 1:
		deadline = deadline.Add(maxHeld)
	case last.duration > 2*margin && due.Abs() < margin:
		deadline = deadline.Add(margin)
	default:
		return w, nil
	}
	return c.await(ctx, func(x *index) window {
		if next := c.known(x); next.segments != nil && x.newest != last {
			return next
		}
		if time.Now().Before(deadline) {
			return window{}
		}
		return w
	})
}

// known returns the window that players follow, unless the upstream may have closed since, or has long been down.
func (c *channel) known(x *index) window {
	if time.Since(c.polled) > maxQuiet || c.tuned.Now()-x.newest.end > maxStale {
		return window{}
	}
	c.polled = time.Now()
	return x.live(c.since)
}

// first waits until there is enough since a position for a player to begin.
func (c *channel) first(ctx context.Context, since time.Duration, began time.Time) (window, error) {
	var playable time.Time
	return c.await(ctx, func(x *index) window {
		w := x.live(since)
		if w.segments == nil {
			return w
		}
		if playable.IsZero() {
			playable = time.Now()
		}
		enough := len(w.segments) > 1 && lengthOf(w.segments) > x.target+rounding
		if !enough && (time.Since(began) < haste || time.Since(playable) < margin) {
			return window{}
		}
		c.since, c.polled = since, time.Now()
		return w
	})
}

// recordedSince returns the position from which the tape has no hole in time up to a segment.
func (c *channel) recordedSince(s *tape.Segment) time.Duration {
	since := s.Start
	for _, before := range slices.Backward(c.tuned.Tape().Timeline().Between(since-2*liveListed*maxTarget, since)) {
		if since-before.End() > timeline.Nearby {
			break
		}
		since = before.Start
	}
	return since
}

func (o *Output) sliding(ctx context.Context, v *viewer, shift catchup.Shift) (window, error) {
	c := v.channel
	var until time.Duration
	if !shift.To.IsZero() {
		until = timeline.PositionOf(shift.To)
	}
	position := c.tuned.Now() - shift.Back
	list := func(x *index) window { return x.sliding(position, until) }
	// One who plays on gets over a short hole, and to the end, but nobody begins where nothing is held.
	if _, playing := o.state(v); playing {
		_, _ = o.watch(v) // at the provider's limit, what is held still plays
		if w := c.look(list); w.segments != nil && c.reaches(position, w.segments[0]) {
			return w, nil
		}
	}
	key, _, err := c.tuned.Locate(shift)
	if err != nil {
		return window{}, err
	}
	_, _ = o.watch(v) // likewise
	return c.await(ctx, func(x *index) window {
		if x.newest == nil || x.newest.last < key.Number && key.Start-x.newest.end > maxTarget {
			return window{}
		}
		return list(x)
	})
}

// reaches reports whether a segment is no later than a position, but for a short outage of the source.
func (c *channel) reaches(position time.Duration, s *segment) bool {
	return s.start <= position || s.start-position <= maxOutage && c.tuned.Tape().Timeline().KeyFor(position) != nil
}

func (c *channel) closed(ctx context.Context, shift catchup.Shift) (window, error) {
	key, until, err := c.tuned.Locate(shift)
	if err != nil {
		return window{}, err
	}
	from := max(timeline.PositionOf(shift.From), key.Start)
	return c.await(ctx, func(x *index) window {
		last := x.tape.Timeline().Last()
		if _, final := x.before(until); !final && last != nil && last.Number >= x.next && c.tuned.Now()-until < maxTarget+settled {
			return window{} // its last segment is still arriving
		}
		return x.closed(from, until)
	})
}
