package timeline

import (
	"math"
	"slices"
	"sort"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/timeshift"
)

// Options say how a timeline is used.
type Options struct {
	// Live says that live viewers play from its end, which is then worth as much as a live window.
	Live bool
}

// Timeline is the segments that one source has brought of a channel, in order.
// The policy may take the oldest of any programme, which leaves holes.
type Timeline[M any] struct {
	channel *Channel
	options Options

	segments []*Segment[M]
	windows  []*window
	next     uint64 // the next segment's number
	finished bool   // its last window takes no more
}

// New returns an empty timeline whose first segment will have a number.
func New[M any](c *Channel, first uint64, options Options) *Timeline[M] {
	return &Timeline[M]{channel: c, options: options, next: first, finished: true}
}

func (t *Timeline[M]) lock() (unlock func()) {
	t.channel.pool.mu.Lock()
	return t.channel.pool.mu.Unlock
}

// Begin adds an open segment, which can be found and is not evicted. The last one must be closed.
func (t *Timeline[M]) Begin(start time.Duration, key, gap bool, media M) *Segment[M] {
	programme := t.channel.Programme(start)
	defer t.lock()()
	if t.finished || t.windows[len(t.windows)-1].programme.Start != programme.Start {
		t.openWindow(start, programme)
	}
	s := &Segment[M]{Number: t.next, Start: start, Key: key, Gap: gap, Media: media}
	s.end.Store(int64(start))
	s.channel, s.window = t.channel, t.windows[len(t.windows)-1]
	t.segments, t.next = append(t.segments, s), t.next+1
	return s
}

func (t *Timeline[M]) openWindow(from time.Duration, programme timeshift.Programme) {
	t.finish()
	t.windows = slices.DeleteFunc(t.windows, func(w *window) bool { return len(w.slots) == 0 })
	pool, w := t.channel.pool, &window{programme: programme, from: from}
	w.Window = pool.policy.Open(pool.Now(), programme, func() { t.evictOldest(w) })
	w.SetSource(timeshift.Source{From: from, Live: true})
	if t.options.Live {
		w.SpareTail()
	}
	t.windows, t.finished = append(t.windows, w), false
}

func (t *Timeline[M]) evictOldest(w *window) {
	s := w.slots[0]
	w.slots[0] = nil
	w.slots, w.evicted = w.slots[1:], w.evicted+1
	s.dropBody()
	s.held = false
	t.channel.account.Charge(cache.Rewind, -segmentOverhead)
	if i := slices.IndexFunc(t.segments, func(o *Segment[M]) bool { return &o.slot == s }); i > 0 {
		t.segments = slices.Delete(t.segments, i, i+1)
	} else {
		t.segments[0] = nil
		t.segments = t.segments[1:]
	}
}

// Close ends the open segment, and offers it to the policy. Its body may be nil, and come later by Fill.
func (t *Timeline[M]) Close(s *Segment[M], end time.Duration, body *cache.Body) {
	pool, w := t.channel.pool, s.window
	defer pool.account.Trim()
	defer t.lock()()
	s.end.Store(int64(end))
	s.held, s.index = true, w.evicted+len(w.slots)
	w.slots = append(w.slots, &s.slot)
	t.channel.account.Charge(cache.Rewind, segmentOverhead)
	if body != nil && body.Hold(cache.Rewind) {
		s.body, s.cost = body, body.Cost()
		s.live = t.options.Live && body.Hold(cache.Live)
	}
	if t.options.Live {
		t.endTailAt(end - liveTail)
	}
	w.Append(pool.Now(), s.Start, end, segmentOverhead+s.cost)
}

// endTailAt makes the segments that end by a position mere rewind.
func (t *Timeline[M]) endTailAt(position time.Duration) {
	last := sort.Search(len(t.segments), func(i int) bool { return t.segments[i].End() > position })
	for _, s := range slices.Backward(t.segments[:last]) {
		if s.body != nil && !s.live {
			return
		}
		s.leaveTail()
	}
}

// Finish says that the source has ended. What it brought stays for as long as the policy lets it.
func (t *Timeline[M]) Finish() {
	defer t.lock()()
	t.finish()
}

func (t *Timeline[M]) finish() {
	if !t.finished {
		t.windows[len(t.windows)-1].Finish()
		t.endTailAt(math.MaxInt64)
		t.finished = true
	}
}

// Forget drops the closed segments that end at or before a position, watched or not.
func (t *Timeline[M]) Forget(position time.Duration) {
	defer t.lock()()
	for _, w := range t.windows {
		w.Forget(position)
	}
}

// Discard finishes the timeline and drops all of it.
func (t *Timeline[M]) Discard() {
	t.Finish()
	t.Forget(math.MaxInt64)
}

// Read calls read with the segments, oldest first. Read must not keep the slice, nor call the pool or a segment's Body, State or Fill.
func (t *Timeline[M]) Read(read func([]*Segment[M])) {
	defer t.lock()()
	read(t.segments)
}

// Numbered returns the segment with a number, or nil if it has gone or is yet to come.
func (t *Timeline[M]) Numbered(number uint64) *Segment[M] {
	defer t.lock()()
	if i := sort.Search(len(t.segments), func(i int) bool { return t.segments[i].Number >= number }); i < len(t.segments) && t.segments[i].Number == number {
		return t.segments[i]
	}
	return nil
}
