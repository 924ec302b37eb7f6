package catalog

import (
	"slices"
	"sort"
	"time"
)

// Snapshot is a stream as one manifest showed it. Its fields are exported to be sent to peers.
type Snapshot struct {
	Sent, Arrived time.Time
	Live          bool
	Target        time.Duration
	Epoch         string
	Discontinuity uint64
	Breaks        int // EXT-X-DISCONTINUITY tags, with the sequence's
	Segments      []Fingerprint
	Sum           uint64 // of the manifest's text
	Validator     string // the manifest's
	Edge          string // that gave the validator, if not the origin
}

// Fingerprint tells one segment from another that has its number.
type Fingerprint struct {
	Sequence, Sum uint64
	Clock         int64 // Unix milliseconds; 0 where the playlist does not say
}

func (f Fingerprint) datedApart(o Fingerprint) bool {
	const second = 1000
	return f.Clock != 0 && o.Clock != 0 && max(f.Clock-o.Clock, o.Clock-f.Clock) > second
}

func (s *Snapshot) oldest() uint64 {
	if len(s.Segments) == 0 {
		return 0
	}
	return s.Segments[0].Sequence
}

func (s *Snapshot) newest() uint64 {
	if len(s.Segments) == 0 {
		return 0
	}
	return s.Segments[len(s.Segments)-1].Sequence
}

// from returns the index of the first segment with a number or a later one.
func (s *Snapshot) from(sequence uint64) int {
	return sort.Search(len(s.Segments), func(i int) bool { return s.Segments[i].Sequence >= sequence })
}

// lists reports whether a sequence number is in the manifest, and that is recent.
func (s *Snapshot) lists(sequence uint64, now time.Time) bool {
	return sequence >= s.oldest() && now.Sub(s.Arrived) <= 3*s.Target
}

// overtakes reports whether s came first, though it is the later manifest.
func (s *Snapshot) overtakes(late *Snapshot) bool {
	return late.Sent.Before(s.Arrived) && late.Epoch == s.Epoch && late.newest() < s.newest() && agree(s.Segments, late.Segments)
}

// continuedBy reports whether a later snapshot is surely of the same broadcast, which was first seen at the number began.
func (s *Snapshot) continuedBy(now *Snapshot, dash bool, began uint64) bool {
	if now.Epoch != s.Epoch || now.Live && !s.Live || now.Discontinuity < s.Discontinuity ||
		now.newest() < s.newest() || !agree(s.Segments, now.Segments) {
		return false
	}
	rewritten := now.Sum == s.Sum && now.Edge == s.Edge && now.Validator != "" && s.Validator != "" && now.Validator != s.Validator
	switch {
	case !s.Live:
		return !rewritten && now.newest() == s.newest()
	case dash:
		return true // a restart has a new availabilityStartTime
	case len(s.Segments) > 0 && now.oldest() > s.newest()+1:
		return false // a leap, as when an encoder takes its first number from the clock
	}
	// A new broadcast may have caught up with the old one while nobody looked.
	// One that is far along needs long for that.
	made := min(s.newest()-began+1, 1<<20)
	unwatched := now.Sent.Sub(s.Arrived) > time.Duration(max(made/2, 2))*s.Target
	young := len(now.Segments) > 0 && now.oldest() <= 1
	return !unwatched && (!rewritten || !young)
}

// agree reports whether two lists mean the same by the numbers that they share.
func agree(a, b []Fingerprint) bool {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].Sequence < b[0].Sequence:
			a = a[1:]
		case a[0].Sequence > b[0].Sequence:
			b = b[1:]
		case a[0].Sum != b[0].Sum, a[0].datedApart(b[0]):
			return false
		default:
			a, b = a[1:], b[1:]
		}
	}
	return true
}

const (
	around      = 2 // segments on each side of a number, in an abridged snapshot
	maxAbridged = 2*around + 3
)

// abridged keeps the segments at the ends, and those around one number.
func (s Snapshot) abridged(sequence uint64) Snapshot {
	if n := len(s.Segments); n > 2 {
		at := min(max(s.from(sequence), 1), n-1)
		s.Segments = slices.Concat(s.Segments[:1], s.Segments[max(at-around, 1):min(at+around+1, n-1)], s.Segments[n-1:])
	}
	return s
}
