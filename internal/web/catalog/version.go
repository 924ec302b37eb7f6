package catalog

import (
	"strconv"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

// Version is what one node's manifests say that a URL stands for. An owner need
// never see a manifest: it compares the version that a copy was fetched under
// with the asker's, as one node would compare two manifests.
type Version struct {
	Object uint64 // names the URL and range at their origin
	Number uint64 // picks the owner

	Listed, DASH    bool
	Sequence, Began uint64
	Floor           time.Time // what was seen until then is of an earlier broadcast
	// First and Last are the ends of an unbroken watch. Video in no manifest has only the time of Last.
	First, Last Snapshot
}

// Version returns what is known of a segment under a key, or nil if that is too doubtful for other nodes.
func (l *Listing) Version(key cache.Key, span httpcache.Span, now time.Time) *Version {
	if l.Kind != Segment || l.Voided || l.Doubt() != 0 {
		return nil
	}
	s, state := l.Stream, l.State
	if s.DASH && state.Serial != 0 && len(state.last.Segments) > 0 && l.Sequence > state.last.newest() {
		return nil // the last broadcast's file may still be there
	}
	v := &Version{Object: origin.WithSpan(key, span).Sum(), Number: l.Sequence, Floor: state.floor}
	switch {
	case s.Unlisted() || span.Length > 0 && !l.Ranged && !state.Live:
		v.Number = v.Object
	case state.byTime: // whose steps may all be multiples of the number of labels
		v.Number = cache.Key(strconv.FormatUint(l.Sequence, 10)).Sum()
	}
	if s.Unlisted() {
		v.Last.Sent, v.Last.Arrived = now, now
		return v
	}
	v.Listed, v.DASH, v.Sequence, v.Began = true, s.DASH, l.Sequence, state.Began
	v.First, v.Last = state.first, state.last.abridged(l.Sequence)
	return v
}

// Covers reports whether what was fetched under v is surely what another version stands for.
func (v *Version) Covers(wanted *Version) bool {
	then, now := &v.Last, &wanted.Last
	switch {
	case !then.Sent.After(wanted.Floor):
		return false
	case !wanted.Listed:
		return true
	case !v.Listed, v.Sequence != wanted.Sequence, then.Epoch != now.Epoch, !agree(then.Segments, now.Segments):
		return false
	case then.Arrived.Before(now.Sent) && then.newest() > now.newest():
		return false
	case then.Sent.After(wanted.First.Arrived):
		return true // the asker was watching by then, and has seen no restart since
	}
	return then.continuedBy(&wanted.First, v.DASH, v.Began)
}

// Rebased returns v with its times moved from one clock to another, given one moment on each.
func (v Version) Rebased(from, to time.Time) Version {
	for _, t := range []*time.Time{&v.Floor, &v.First.Sent, &v.First.Arrived, &v.Last.Sent, &v.Last.Arrived} {
		if !t.IsZero() {
			*t = to.Add(t.Sub(from))
		}
	}
	return v
}
