package rewind

import (
	"bytes"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/manifest"
)

const (
	// maxDrift is by how many segments two answers with live may differ: they come at different times, and from different servers.
	maxDrift = 3
	// youngSequence is the highest number that may only say that each answer counts from the start.
	youngSequence = 10
)

// startHints are the ways in which a manifest can move a player without listing other segments.
var startHints = regexp.MustCompile(`#EXT-X-START:\S*|\b(timeShiftBufferDepth|suggestedPresentationDelay|presentationTimeOffset|availabilityStartTime)="[^"]*"`)

// sameWindow reports whether a manifest that should begin a distance behind live lists only what the live one does.
func sameWindow(past, live *view, distance time.Duration) bool {
	const hints = 4
	p, l := past.manifest(), live.manifest()
	switch {
	case !slices.EqualFunc(startHints.FindAll(past.body.Bytes(), hints), startHints.FindAll(live.body.Bytes(), hints), bytes.Equal):
		return false
	case p == nil || l == nil:
		return seemsLive(past.body.Bytes()) && sameLines(past.body.Bytes(), live.body.Bytes())
	case p.Live != l.Live || p.DASH != l.DASH || len(p.Tracks) == 0 || len(l.Tracks) == 0:
		return false
	}
	a, b := p.Tracks[len(p.Tracks)-1], l.Tracks[len(l.Tracks)-1]
	drift := maxDrift
	if l.Target > 0 {
		drift = int(min(distance/2/l.Target, maxDrift))
	}
	if len(a.Segments) == 0 || len(b.Segments) == 0 {
		return len(a.Segments) == len(b.Segments) && slices.EqualFunc(a.Templates, b.Templates, func(a, b manifest.Template) bool {
			return withoutQuery(a.Prefix) == withoutQuery(b.Prefix)
		})
	}
	if behind, ok := numberedAlike(a.Segments, b.Segments); ok && !p.DASH {
		return withinDrift(behind, len(a.Segments), len(b.Segments), drift)
	}
	behind, ok := offset(a.Segments, b.Segments, sameSegment(b.Segments))
	return ok && withinDrift(behind, len(a.Segments), len(b.Segments), drift)
}

// numberedAlike returns how many segments earlier one list begins than another, if their numbers can be trusted to say.
// Each viewer may have other names for them.
func numberedAlike(past, live []manifest.Segment) (behind int, ok bool) {
	a, b := past[0], live[0]
	if a.Sequence <= youngSequence || max(a.Sequence, b.Sequence)-min(a.Sequence, b.Sequence) > maxDrift {
		return 0, false
	}
	return int(int64(b.Sequence - a.Sequence)), a.Clock.IsZero() || b.Clock.IsZero()
}

// sameSegment returns how to tell that a segment is one of a list's.
func sameSegment(list []manifest.Segment) func(a, b manifest.Segment) bool {
	named := len(list) < 2 || withoutQuery(list[0].URL) != withoutQuery(list[1].URL)
	return func(a, b manifest.Segment) bool {
		switch {
		case !a.Clock.IsZero() && !b.Clock.IsZero():
			return a.Clock.Sub(b.Clock).Abs() < a.Duration/2
		case a.Sequence == b.Sequence && a.Sequence > youngSequence:
			return true
		}
		return withoutQuery(a.URL) == withoutQuery(b.URL) && (named || a.Sequence == b.Sequence)
	}
}

// offset returns how many places earlier one list begins than another. Neither is empty.
func offset[T any](past, live []T, same func(a, b T) bool) (behind int, ok bool) {
	if i := slices.IndexFunc(past, func(s T) bool { return same(s, live[0]) }); i >= 0 {
		return i, true
	}
	i := slices.IndexFunc(live, func(s T) bool { return same(past[0], s) })
	return -i, i >= 0
}

// withinDrift reports whether both ends of a list lie about where the live one's do.
func withinDrift(behind, past, live, drift int) bool {
	endsBehind := behind + live - past
	return min(behind, endsBehind) >= -maxDrift && max(behind, endsBehind) <= drift
}

// sameLines compares manifests that the parser has refused, by the names of what they list.
func sameLines(past, live []byte) bool {
	if !bytes.Contains(past, []byte("#EXTM3U")) {
		return true // an MPD that is dynamic, and begins where the live one does
	}
	a, b := listedLines(past), listedLines(live)
	if len(a) == 0 || len(b) == 0 {
		return len(a) == len(b)
	}
	if bytes.Contains(past, []byte("#EXT-X-STREAM-INF")) { // variants that name the position are judged in their turn
		_, query, _ := strings.Cut(a[0], "?")
		return catchup.Name(query) == "" && withoutQuery(a[0]) == withoutQuery(b[0])
	}
	named := len(b) < 2 || withoutQuery(b[0]) != withoutQuery(b[1])
	behind, ok := offset(a, b, func(a, b string) bool {
		return a == b || named && path.Base(withoutQuery(a)) == path.Base(withoutQuery(b))
	})
	return ok && withinDrift(behind, len(a), len(b), maxDrift)
}

func listedLines(text []byte) (lines []string) {
	const most = 1 << 16
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 && line[0] != '#' && !bytes.Contains(line, []byte("#EXTM3U")) && len(lines) < most {
			lines = append(lines, string(line))
		}
	}
	return lines
}
