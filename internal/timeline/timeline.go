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
	// Live says that viewers play from its end as it grows, which is then worth as much as a live window.
	Live bool
	// Past says that its source plays from an earlier position, and so does not follow the broadcast.
	Past bool
	// Private is for one viewer who bypasses the cache. Neither the policy nor peers know of
	// the timeline, which holds its last 4 MiB at most, as bodies in transit.
	Private bool
}

// Timeline is the segments that one source has brought of a channel, in order.
// The policy may take the oldest of any programme, which leaves holes.
type Timeline[M any] struct {
	channel *Channel
	options Options
	policy  *timeshift.Cache

	segments []*Segment[M]
	windows  []*window
	next     uint64 // the next segment's number
	finished bool   // its last window takes no more
	relayed  bool
}

// New returns an empty timeline whose first segment will have a number.
func New[M any](c *Channel, first uint64, options Options) *Timeline[M] {
	t := &Timeline[M]{channel: c, options: options, policy: c.pool.policy, next: first, finished: true}
	if options.Private {
		t.policy, t.options.Live = timeshift.New(timeshift.Config{Capacity: privateBytes}), false
	}
	return t
}

func (t *Timeline[M]) lock() (unlock func()) {
	t.channel.pool.mu.Lock()
	return t.channel.pool.mu.Unlock
}

// Begin adds an open segment, which can be found and is not evicted. The last one must be closed.
func (t *Timeline[M]) Begin(start time.Duration, key, gap bool, media M) *Segment[M] {
	programme := t.channel.Programme(start)
	defer t.lock()()
	if t.finished || t.lastWindow().programme.Start != programme.Start {
		t.openWindow(start, programme)
	}
	s := &Segment[M]{Number: t.next, Start: start, Key: key, Gap: gap, Media: media}
	s.end.Store(int64(start))
	s.channel, s.window = t.channel, t.lastWindow()
	t.segments, t.next = append(t.segments, s), t.next+1
	return s
}

func (t *Timeline[M]) lastWindow() *window { return t.windows[len(t.windows)-1] }

func (t *Timeline[M]) openWindow(from time.Duration, programme timeshift.Programme) {
	t.finish()
	t.windows = slices.DeleteFunc(t.windows, func(w *window) bool { return len(w.slots) == 0 })
	w := &window{programme: programme, from: from, private: t.options.Private}
	w.Window = t.policy.Open(t.channel.pool.Now(), programme, func() { t.evictOldest(w) })
	t.declareSource(w)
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
	t.channel.account.Charge(cache.Rewind, -s.overhead)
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
	if !w.private {
		s.overhead = segmentOverhead + s.MediaCost
		t.channel.account.Charge(cache.Rewind, s.overhead)
	}
	s.live = s.hold(body) && t.options.Live && body.Hold(cache.Live)
	if t.options.Live {
		t.endTailAt(end - liveTail)
	}
	w.Append(pool.Now(), s.Start, end, s.overhead+s.cost)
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

// Finish says that the source has ended. What it brought stays for as long as the policy
// lets it. A later Begin opens another window.
func (t *Timeline[M]) Finish() {
	defer t.lock()()
	t.finish()
}

func (t *Timeline[M]) finish() {
	if !t.finished {
		t.lastWindow().Finish()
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
