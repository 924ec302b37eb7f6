package rtsp

import (
	"hash/maphash"
	"slices"
	"time"
)

// Positions are times of arrival, so a source that was held up brings old
// packets under new positions. Wherever a viewer's play is not seamless, the
// packets themselves must therefore show that they are news to it.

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

// history is what a viewer has lately been sent.
type history struct {
	marks []mark
	// While a source repeats itself: how many marks it has gone by, and where it should be level again.
	passed int
	level  time.Duration
}

// add takes a closed chunk.
func (h *history) add(c *chunk) {
	h.marks = append(h.marks, c.marks...)
	h.marks, h.passed, h.level = h.marks[max(len(h.marks)-maxMarks, 0):], 0, 0
}

// extend adds what a feed had before the viewer came, as that is no news either.
func (h *history) extend(f *feed) {
	if len(h.marks) == 0 || h.passed > 0 {
		return
	}
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	earlier, _ := slices.BinarySearchFunc(f.chunks, h.marks[0].at, byPosition)
	for _, c := range slices.Backward(f.chunks[:earlier]) {
		if !c.closed || len(h.marks)+len(c.marks) > maxMarks {
			return
		}
		h.marks = slices.Concat(c.marks, h.marks)
	}
}

// covers reports whether a chunk begins with something that the viewer has had, or something older.
func (h *history) covers(c *chunk, clock int64) bool {
	c.feed.mu.RLock()
	marks := c.marks
	c.feed.mu.RUnlock()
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
	if back := fromTicks(int64(int32(last.stamp-m.stamp)), clock); m.ssrc == last.ssrc && back.Abs() <= mostReplay {
		// An origin that begins again may use the same numbers for other pictures.
		reused := slices.ContainsFunc(h.marks, func(had mark) bool { return had.stamp == m.stamp && had.sum != m.sum })
		return back >= 0 && !reused
	}
	return m.at < h.level || m.at < last.at-spliceSlack
}
