package hls

import (
	"slices"
	"sort"
	"time"

	"slwcache/internal/media/playlist"
	"slwcache/internal/timeline"
)

const (
	liveListed = 6 // target durations in a live playlist
	// maxOutage is the longest hole that a playlist reaches back across.
	maxOutage = 30 * time.Second
)

// window is what a playlist lists.
type window struct {
	segments []*segment
	target   time.Duration
	shifted  bool
	ended    bool
}

func lengthOf(segments []*segment) (length time.Duration) {
	for _, s := range segments {
		length += s.duration
	}
	return length
}

// joined reports whether a segment and the one before it can be in a playlist that slides, whose numbers have no holes.
func (x *index) joined(i int) bool {
	return x.segments[i].sequence == x.segments[i-1].sequence+1 && x.held(x.segments[i-1]) && x.held(x.segments[i])
}

// reachBack returns where a list begins that has a length and opens with a key frame, as far as is held since a position.
func (x *index) reachBack(first, last int, length, since time.Duration) int {
	length -= lengthOf(x.segments[first:last])
	for first > 0 && (length > 0 || !x.segments[first].key) && x.segments[first-1].end > since && x.joined(first) {
		first--
		length -= x.segments[first].duration
	}
	return first
}

// live lists the latest segments, but none that ended before a position.
func (x *index) live(since time.Duration) window {
	n := len(x.segments)
	if n == 0 || x.segments[n-1].end <= since || !x.held(x.segments[n-1]) {
		return window{}
	}
	return window{segments: slices.Clone(x.segments[x.reachBack(n-1, n, liveListed*x.target, since):])}
}

// holding returns the first segment that ends after a position.
func (x *index) holding(position time.Duration) int {
	i := sort.Search(len(x.segments), func(i int) bool { return x.segments[i].end > position })
	for i < len(x.segments) && !x.held(x.segments[i]) {
		i++
	}
	return i
}

// before counts the segments that start before a position, and reports whether no more will. For 0 that is all.
func (x *index) before(until time.Duration) (n int, final bool) {
	if n = len(x.segments); until == 0 || n == 0 || x.segments[n-1].end < until {
		return n, false
	}
	return sort.Search(n, func(i int) bool { return x.segments[i].start >= until }), true
}

// sliding lists as much from a position on as makes players begin there.
func (x *index) sliding(position, until time.Duration) window {
	n, final := x.before(until)
	first := min(x.holding(position), n-1)
	if first < 0 || !x.held(x.segments[first]) {
		return window{}
	}
	last := first + 1
	for last < n && lengthOf(x.segments[first:last]) < playlist.MinListed*x.target-rounding && x.joined(last) {
		last++
	}
	w := window{shifted: true, ended: final && last == n}
	length := playlist.MinListed*x.target - rounding // a player that reloads must still find its place
	if w.ended {
		length = 0
	}
	w.segments = slices.Clone(x.segments[x.reachBack(first, last, length, x.segments[first].start-maxOutage):last])
	return w
}

// closed lists all that is held between two positions.
func (x *index) closed(from, until time.Duration) window {
	n, _ := x.before(until)
	first := x.holding(from)
	if first >= n {
		return window{}
	}
	segments := slices.Clone(x.segments[x.reachBack(first, first+1, 0, 0):n])
	return window{segments: slices.DeleteFunc(segments, func(s *segment) bool { return !x.held(s) }), shifted: true, ended: true}
}

// text writes a window, with a query for its segments.
func (x *index) text(w window, query string) []byte {
	out := playlist.New(w.target, w.segments[0].sequence, w.segments[0].breaks)
	if w.shifted {
		out.StartAt(0)
	}
	for i, s := range w.segments {
		if i > 0 {
			before := w.segments[i-1]
			out.Breaks(max(s.breaks-before.breaks, min(s.sequence-before.sequence-1, 1)))
		}
		out.Date(timeline.TimeOf(s.date))
		out.Segment(x.name(s)+query, s.duration, false)
	}
	out.EndIf(w.ended)
	return out.Text
}
