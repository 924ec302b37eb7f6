package timeline

import (
	"slices"
	"sort"
	"time"
)

// Nearby is how far a position may lie outside a timeline and still be played from it.
const Nearby = 2 * time.Second

// Numbered returns the segment with a number, or nil if it has gone or is yet to come.
func (t *Timeline[M]) Numbered(number uint64) *Segment[M] {
	defer t.lock()()
	return t.numbered(number)
}

func (t *Timeline[M]) numbered(number uint64) *Segment[M] {
	i := sort.Search(len(t.segments), func(i int) bool { return t.segments[i].Number >= number })
	if i < len(t.segments) && t.segments[i].Number == number {
		return t.segments[i]
	}
	return nil
}

// After returns the segment that follows s, or else whether that has come and gone.
func (t *Timeline[M]) After(s *Segment[M]) (next *Segment[M], gone bool) {
	defer t.lock()()
	next = t.numbered(s.Number + 1)
	return next, next == nil && s.Number+1 < t.next
}

// Last returns the latest segment that is held or open, or nil.
func (t *Timeline[M]) Last() *Segment[M] {
	defer t.lock()()
	if len(t.segments) == 0 {
		return nil
	}
	return t.segments[len(t.segments)-1]
}

// Between returns the segments that start at or after one position and before another.
func (t *Timeline[M]) Between(from, to time.Duration) []*Segment[M] {
	defer t.lock()()
	return slices.Clone(t.segments[t.before(from):t.before(max(from, to))])
}

// before counts the segments that start before a position.
func (t *Timeline[M]) before(position time.Duration) int {
	return sort.Search(len(t.segments), func(i int) bool { return t.segments[i].Start >= position })
}

// KeyFor returns the key frame from which to play a position, or nil. For a position in an
// outage of the source, or Nearby before what is held, that is the next key frame.
func (t *Timeline[M]) KeyFor(position time.Duration) *Segment[M] {
	defer t.lock()()
	n, outage := t.before(position+1), false
	if n > 0 {
		s := t.segments[n-1]
		if position > s.End() && (s.held || position > s.End()+Nearby) {
			outage = t.numbered(s.Number+1) != nil
		} else if key := keyLeadingTo(t.segments[:n]); key != nil {
			return key
		}
	}
	if key := firstKey(t.segments[n:]); key != nil && (outage || key.Start-position <= Nearby) {
		return key
	}
	return nil
}

// NewestKey returns the key frame from which to play live, or nil.
func (t *Timeline[M]) NewestKey() *Segment[M] {
	defer t.lock()()
	return keyLeadingTo(t.segments)
}

// KeyFrom returns the first key frame at or after a position, or nil.
func (t *Timeline[M]) KeyFrom(position time.Duration) *Segment[M] {
	defer t.lock()()
	return firstKey(t.segments[t.before(position):])
}

// KeyBefore returns the last key frame at or before a position, however far back, or nil.
func (t *Timeline[M]) KeyBefore(position time.Duration) *Segment[M] {
	defer t.lock()()
	for _, s := range slices.Backward(t.segments[:t.before(position+1)]) {
		if s.Key {
			return s
		}
	}
	return nil
}

func firstKey[M any](segments []*Segment[M]) *Segment[M] {
	if i := slices.IndexFunc(segments, func(s *Segment[M]) bool { return s.Key }); i >= 0 {
		return segments[i]
	}
	return nil
}

// keyLeadingTo returns the last key frame, unless a segment after it is missing.
func keyLeadingTo[M any](segments []*Segment[M]) *Segment[M] {
	for i, s := range slices.Backward(segments) {
		if s.Key {
			return s
		}
		if i > 0 && segments[i-1].Number != s.Number-1 {
			break
		}
	}
	return nil
}
