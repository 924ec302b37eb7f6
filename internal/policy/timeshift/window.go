package timeshift

import (
	"math"
	"time"
)

// part is where a window's unoccupied pieces are kept.
type part int

const (
	spare   part = iota // only while nothing else needs the room
	growing             // in L, up to the allotment
	partS
)

type piece struct {
	from, to time.Duration
	size     int64
}

// Window is a stretch of a programme.
type Window struct {
	cache     *Cache
	programme Programme
	evict     func()
	number    uint64
	pieces    []piece // oldest first
	bytes     int64
	viewers   []*Viewer
	rearmost  *Viewer // nil if it must be looked for
	part      part
	allotment int64 // while growing
	score     int64 // of its programme, in this interval and the last
	slid      bool  // it has lost its beginning
	repeat    bool  // its programme was already stored when it opened
	finished  bool
	tail      bool // see SpareTail

	source    Source
	head      time.Duration // where its next piece begins
	openedAt  time.Duration
	term      uint16
	rivals    []span // the peers' windows of its channel that outrank it
	owner     *held  // the first of those that are live, if it is too
	duplicate bool   // one of them has its oldest piece
}

// Append adds the next piece, then evicts from any window, this one too, until
// the cache is within its capacity.
func (w *Window) Append(now, from, to time.Duration, size int64) {
	c := w.cache
	c.Tick(now)
	if len(w.pieces) == 0 {
		c.holding = append(c.holding, w)
	}
	size = max(size, 0)
	w.pieces = append(w.pieces, piece{from, to, size})
	w.head = to
	if len(w.pieces) == 1 {
		w.checkOldest()
	}
	w.bytes += size
	c.used += size
	c.pieces++
	// A piece that can never fit must not empty the other windows.
	for size > c.config.Capacity && len(w.pieces) > 0 {
		c.evictOldest(w)
	}
	w.shed()
	for c.used > c.config.Capacity || c.pieces > maxPieces {
		c.evictOldest(victim(c.holding))
	}
}

// Grow changes the size of the piece that is so many from the oldest, as when its bytes come late. It evicts nothing.
func (w *Window) Grow(index int, bytes int64) {
	w.pieces[index].size += bytes
	w.bytes += bytes
	w.cache.used += bytes
}

// SpareTail says that live viewers play from the window, so that Cache.Evict takes its newest pieces last.
func (w *Window) SpareTail() { w.tail = true }

// Finish says that nothing more will be appended. The cache forgets the window
// once it is empty and unwatched.
func (w *Window) Finish() {
	w.finished, w.owner = true, nil
	w.cache.forgetIfDone(w)
}

// Forget drops the pieces that end at or before a position, watched or not.
func (w *Window) Forget(position time.Duration) {
	for len(w.pieces) > 0 && w.pieces[0].to <= position {
		w.cache.evictOldest(w)
	}
}

// Wanted reports whether the window's feed should go on though nobody watches.
func (w *Window) Wanted() bool {
	return !w.finished && w.part != spare && (w.cache.config.Mode != CfS || !w.Copy())
}

// State is "new", "growing", "sliding" or "dropped". A dropped window's pieces
// are the first to go, but can be watched until then.
func (w *Window) State() string {
	switch {
	case w.part == partS:
		return "new"
	case w.part == growing:
		return "growing"
	case len(w.viewers) > 0:
		return "sliding"
	}
	return "dropped"
}

// Extent is the stretch that a window with pieces holds, and their size.
func (w *Window) Extent() (from, to time.Duration, bytes int64) {
	return w.pieces[0].from, w.head, w.bytes
}

// Viewer occupies the pieces of a window that end after its position.
type Viewer struct {
	window   *Window // nil once it has left
	position time.Duration
}

// Watch adds a viewer. One who has yet to reach the window occupies all of it.
func (w *Window) Watch(position time.Duration) *Viewer {
	v := &Viewer{w, position}
	w.viewers, w.rearmost = append(w.viewers, v), nil
	return v
}

// Move sets the viewer's position.
func (v *Viewer) Move(position time.Duration) {
	if w := v.window; w != nil && w.rearmost != nil && (w.rearmost == v || position < w.rearmost.position) {
		w.rearmost = nil
	}
	v.position = position
}

// Leave frees what the viewer occupied. Later calls do nothing.
func (v *Viewer) Leave() {
	w := v.window
	if w == nil {
		return
	}
	v.window, w.viewers, w.rearmost = nil, without(w.viewers, v), nil
	w.cache.forgetIfDone(w)
}

// rear is the position from which the window is occupied.
func (w *Window) rear() time.Duration {
	if len(w.viewers) == 0 {
		return math.MaxInt64
	}
	if w.rearmost == nil {
		for _, v := range w.viewers {
			if w.rearmost == nil || v.position < w.rearmost.position {
				w.rearmost = v
			}
		}
	}
	return w.rearmost.position
}

// stores reports whether the paper's cache would still have the window. One
// that S had no room for does not count, so that its programme gets another try.
func (w *Window) stores() bool {
	if w.part == partS && w.slid || w.Copy() {
		return false
	}
	return w.Wanted() || len(w.pieces) > 0 && w.pieces[len(w.pieces)-1].to > w.rear()
}

func (w *Window) occupiedBytes() (bytes int64) {
	rear := w.rear()
	for i := len(w.pieces) - 1; i >= 0 && w.pieces[i].to > rear; i-- {
		bytes += w.pieces[i].size
	}
	return bytes
}

// growth is the size of what the feed will bring in the next interval, at the
// bit rate so far.
func (w *Window) growth() int64 {
	if w.finished || len(w.pieces) == 0 {
		return 0
	}
	head := w.pieces[len(w.pieces)-1].to
	span, ahead := head-w.pieces[0].from, min(w.cache.config.Interval, w.programme.End-head)
	if span <= 0 || ahead <= 0 {
		return 0
	}
	const limit = 1 << 60 // keeps sums from overflowing
	return int64(min(float64(w.bytes)*float64(ahead)/float64(span), limit))
}
