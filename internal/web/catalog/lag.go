package catalog

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"time"

	"slwcache/internal/web/manifest"
)

const (
	maxLag   = 6  // segments by which one viewer's playlist may be behind another's
	usualLag = 3  // segments, which are believed at first sight
	mature   = 10 // segments that no encoder makes between two reloads, not even in a first burst
)

// lags reports whether a track is an earlier state of the broadcast that before has
// shown, as a server that is behind gives it, or a cache's answer to an old _HLS_msn.
// A new broadcast looks the same, so it must be one that cannot have been made since.
// Before had listed so many segments, and its broadcast was first seen at the number began.
func lags(u *Update, t *track, s *Stream, before, now *Snapshot, listed int, began uint64) bool {
	switch {
	case !before.Live, !now.Live, now.Epoch != before.Epoch, len(now.Segments) == 0,
		now.newest() > before.newest(), now.oldest() > before.oldest(), now.Discontinuity > before.Discontinuity,
		now.newest() == before.newest() && now.oldest() == before.oldest(),
		!agree(before.Segments, now.Segments):
		return false
	case sameDate(before.Segments, now.Segments):
		return true
	}
	made := uint64(len(now.Segments))
	if !s.state.byTime && now.newest() >= began {
		made = max(made, min(now.newest()-began+1, 1<<20))
	}
	if now.Arrived.Sub(s.state.seen) > time.Duration(made)*pace(t.Segments, now.Target)/2 {
		return false
	}
	// A young broadcast has to make most of what the old one had.
	behind := uint64(len(before.Segments) - before.from(now.newest()+1))
	atStart := now.oldest() <= 1 || len(t.Segments)+int(min(u.Skipped.Count, mature<<10)) < listed
	if !s.state.byTime {
		behind = before.newest() - now.newest()
	}
	if atStart && made < max(mature, 2*behind) && !u.asksForOlder(now) {
		return false
	}
	// An encoder may go back a long way once, but only two servers keep doing so.
	again := now.Arrived.Sub(s.fellBack) <= mature*now.Target
	if behind > usualLag {
		s.fellBack = now.Arrived
	}
	return behind <= usualLag || again
}

// noteRestart tells of a stream that seems to restart again and again, which no encoder does.
func (c *Catalog) noteRestart(u *Update, s *Stream, now *Snapshot) {
	const often = 3
	last := &s.state.last
	if s.quickRestarts++; now.Arrived.Sub(s.state.restarted) > mature*last.Target {
		s.quickRestarts = 0
	}
	if s.quickRestarts >= often {
		u.Unread = cmp.Or(u.Unread, fmt.Sprintf("it keeps beginning again: segments %d to %d do not go on from %d to %d, by their numbers, names, durations or dates",
			now.oldest(), now.newest(), last.oldest(), last.newest()))
	}
}

// pace is the time that a segment takes. A target duration may be far above it.
func pace(segments []manifest.Segment, target time.Duration) time.Duration {
	var longest time.Duration
	for _, s := range segments {
		longest = max(longest, s.Duration)
	}
	return min(target, cmp.Or(longest, target))
}

// sameDate reports whether two lists date a segment alike, to the millisecond.
func sameDate(a, b []Fingerprint) bool {
	in := Snapshot{Segments: a}
	return slices.ContainsFunc(b, func(f Fingerprint) bool {
		at := in.from(f.Sequence)
		return f.Clock != 0 && at < len(a) && a[at] == f
	})
}

// explains reports whether a date or the request shows that a playlist which lags is of the same broadcast.
func (u *Update) explains(before, now *Snapshot) bool {
	return sameDate(before.Segments, now.Segments) || u.asksForOlder(now)
}

// asksForOlder reports whether the request named the very state that it got.
func (u *Update) asksForOlder(now *Snapshot) bool {
	query, _ := url.ParseQuery(u.Request.URL.RawQuery) // the pairs that can be read will do
	n, err := strconv.ParseUint(query.Get("_HLS_msn"), 10, 64)
	return err == nil && (n == now.newest() || n == now.newest()+1)
}

// renames reports whether a track lists a URL under another number than its stream has it.
func (c *Catalog) renames(t *track, s *Stream) bool {
	numbers := map[uint64][]uint64{} // a URL may be named twice
	for i, r := range t.segments {
		numbers[r.hash] = append(numbers[r.hash], t.Segments[i].Sequence)
	}
	return slices.ContainsFunc(t.segments, func(r ref) bool {
		old := c.listings.get(r.hash)
		return old.kind == Segment && old.stream == s && old.serial >= s.state.Serial && !slices.Contains(numbers[r.hash], old.sequence)
	})
}

// listLate lists what only a manifest that is behind has named, such as URLs with its viewer's token.
func (c *Catalog) listLate(u *Update, t *track, s *Stream) {
	s.edit().seen = u.Arrived
	add := func(r *ref, kind Kind, sequence uint64) {
		if old := c.listings.get(r.hash); old.kind == Unknown || old.stream == s && old.serial < s.state.Serial {
			c.list(r, listing{kind: kind, stream: s, sequence: sequence}, false, false)
		}
	}
	for i := range t.inits {
		add(&t.inits[i], Init, 0)
	}
	for i, segment := range t.Segments {
		if s.state.Personal { // its numbers are not the stream's
			c.listMerged(&t.segments[i], s, 0, false, true)
		} else {
			add(&t.segments[i], Segment, segment.Sequence)
		}
	}
	for i := range t.parts {
		add(&t.parts[i], Segment, s.state.last.newest())
	}
}
