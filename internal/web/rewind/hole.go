package rewind

import (
	"hash/maphash"
	"path"
	"slices"
	"time"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
)

// While nobody reloads a playlist, its broadcast goes on. What was missed is listed as gaps, with the origin's
// own discontinuities and no other, so that numbers and times stay in step with the other renditions.

const maxMissed = 4096 // segments in one hole; a longer one counts as a restart

func nameOf(e manifest.Entry) uint64 {
	return maphash.String(seed, path.Base(withoutQuery(e.URL))) + uint64(e.Duration) + uint64(e.Offset)
}

func meanDuration(entries []manifest.Entry) (mean time.Duration) {
	for _, e := range entries {
		mean += e.Duration / time.Duration(len(entries))
	}
	return mean
}

// goesOn reports whether entries that end at a position are of the broadcast last recorded, though the
// catalogue could not be sure of that. It must, since it answers for bytes; here only the numbering is at stake.
func (r *recording) goesOn(entries []manifest.Entry, end, unwatched time.Duration) bool {
	last, newest := r.last.Media, entries[len(entries)-1].Sequence
	if r.ended || newest <= last.sequence || newest-last.sequence > maxMissed+uint64(len(entries)) {
		return false
	}
	mean, passed := meanDuration(entries), end-r.last.End()
	made := time.Duration(newest-last.sequence) * mean
	if (made - passed).Abs() > 2*r.target+passed/4 {
		return false
	}
	if i := slices.IndexFunc(entries, func(e manifest.Entry) bool { return e.Sequence == last.sequence }); i >= 0 {
		e := entries[i]
		return nameOf(e) == last.name && (last.clock == 0 || e.Clock.Sub(time.UnixMilli(last.clock)).Abs() < time.Second)
	}
	return made <= unwatched+unwatched/4+r.target // or else the numbers have leapt
}

// adopt makes the recording's last segments part of the catalogue's present broadcast.
func (r *recording) adopt(u *catalog.Update, entries []manifest.Entry) {
	before := r.last.Media.serial
	r.last.Media.serial = r.serial
	r.timeline.Read(func(all []*segment) {
		for i := len(all) - 2; i >= 0 && all[i].Media.serial == before; i-- {
			all[i].Media.serial = r.serial
		}
	})
	for _, e := range entries {
		if behind := r.last.Media.sequence - e.Sequence; e.Sequence <= r.last.Media.sequence && behind <= r.last.Number {
			if s := r.timeline.Numbered(r.last.Number - behind); s != nil && s.Media.name == nameOf(e) && s.Media.content == nil {
				r.await(u, s, e)
			}
		}
	}
}

// bridge lists the segments that were missed before next, which begins near a position.
func (r *recording) bridge(next manifest.Entry, start, usual time.Duration) {
	missed := next.Sequence - r.last.Media.sequence - 1
	if missed == 0 || missed > maxMissed {
		return
	}
	// Without dates, a playlist tells the time only to a segment.
	each, hole := usual, start-r.last.End()
	if !next.Clock.IsZero() && r.last.Media.clock != 0 {
		if dated := next.Clock.Sub(time.UnixMilli(r.last.Media.clock)) - (r.last.End() - r.last.Start); (dated - hole).Abs() <= 2*r.target {
			each, hole = dated/time.Duration(missed), dated
		}
	}
	if (each*time.Duration(missed) - hole).Abs() > r.target {
		each = hole / time.Duration(missed)
	}
	each = max(min(each, r.target), time.Millisecond)
	for range missed {
		before := r.last
		b := before.Media
		m := &media{sequence: b.sequence + 1, breaks: b.breaks, serial: r.serial, gap: true, extension: b.extension, init: b.init}
		if b.clock != 0 {
			m.clock = b.clock + (before.End() - before.Start).Milliseconds()
		}
		r.last = r.timeline.Begin(before.End(), true, false, m)
		r.timeline.Close(r.last, before.End()+each, nil)
	}
}

// missing reports whether a segment is neither recorded nor still to be had. It may be called within Read.
func (r *recording) missing(s *segment) bool {
	return s.Media.gap || s.Media.content == nil && !r.listed(s)
}

// Reach returns how far before a time a stream's recording begins, up to the first long hole, or 0.
func (r *Recorder) Reach(s *catalog.Stream, now time.Time) (reach time.Duration) {
	rec := r.lock(s, "")
	if rec == nil {
		return 0
	}
	defer rec.mu.Unlock()
	if rec.timeline == nil {
		return 0
	}
	position := rec.positionOf(now)
	rec.timeline.Read(func(all []*segment) {
		for _, s := range slices.Backward(all) {
			if reach > 0 && position-reach-s.End() > maxOutage {
				return
			}
			if !s.Media.gap && s.Media.content != nil {
				reach = position - s.Start
			}
		}
	})
	return max(reach, 0)
}
