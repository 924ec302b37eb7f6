package record

import (
	"hash/maphash"
	"slices"
	"time"
)

// Positions are times of arrival, so a source that was held up brings old
// packets under new positions. Wherever a viewer's play is not seamless, the
// packets themselves must therefore show that they are news to it.

const (
	maxMarks = 512 // key frames that a viewer is known to have had
	markSize = 24
	// maxReplay is the longest step back in an origin's timestamps that is not taken for a restart.
	maxReplay = 30 * time.Second
)

// mark identifies a packet at which play can begin.
type mark struct {
	sum         uint64 // of its payload
	ssrc, stamp uint32 // the origin's
	at          time.Duration
}

var markSeed = maphash.MakeSeed()

func markOf(a arrival, at time.Duration) mark {
	return mark{maphash.Bytes(markSeed, a.Payload), a.SSRC, a.Timestamp, at}
}

func marksOf(s *Segment) (marks []mark, closed bool) {
	s.Media.mu.RLock()
	defer s.Media.mu.RUnlock()
	return s.Media.marks, s.Media.closed
}

// Played is what a viewer has lately been sent.
type Played struct {
	marks []mark
	// While a source repeats itself: how many marks it has gone by, and where it should be level again.
	passed int
	level  time.Duration
}

// Add takes a closed segment.
func (h *Played) Add(s *Segment) {
	marks, _ := marksOf(s)
	h.marks = append(h.marks, marks...)
	h.marks, h.passed, h.level = h.marks[max(len(h.marks)-maxMarks, 0):], 0, 0
}

// Extend adds what a timeline had before the viewer came, as that is no news either.
func (h *Played) Extend(t *Timeline) {
	if len(h.marks) == 0 || h.passed > 0 {
		return
	}
	for _, s := range slices.Backward(t.Between(0, h.marks[0].at)) {
		marks, closed := marksOf(s)
		if !closed || len(h.marks)+len(marks) > maxMarks {
			return
		}
		h.marks = slices.Concat(marks, h.marks)
	}
}

// Covers reports whether a segment begins with something that the viewer has had, or something older.
func (h *Played) Covers(s *Segment, clock Clock) bool {
	marks, _ := marksOf(s)
	if len(marks) == 0 || len(h.marks) == 0 {
		return false
	}
	m, last := marks[0], h.marks[len(h.marks)-1]
	// Each mark counts once, and the latest first, or a still picture would be skipped for ever.
	for i, had := range slices.Backward(h.marks[h.passed:]) {
		if had.sum == m.sum {
			h.passed, h.level = h.passed+i+1, m.at+last.at-had.at
			return true
		}
	}
	if back := clock.Time(int64(int32(last.stamp - m.stamp))); m.ssrc == last.ssrc && back.Abs() <= maxReplay {
		// An origin that begins again may use the same numbers for other pictures.
		reused := slices.ContainsFunc(h.marks, func(had mark) bool { return had.stamp == m.stamp && had.sum != m.sum })
		return back >= 0 && !reused
	}
	return m.at < h.level || m.at < last.at-PeerSlack
}
