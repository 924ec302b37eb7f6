package rewind

import (
	"fmt"
	"path"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/media/playlist"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

const (
	minListed = playlist.MinListed
	// maxOutage is the longest hole in a recording that a shifted viewer is taken across.
	maxOutage = 30 * time.Second
)

// stretch is what a viewer asks for: all from one time until another if whole is set, or else as much as a player needs.
type stretch struct {
	from, until time.Time
	whole       bool
	asked       string // its query
	breaks      uint64 // to add to the discontinuity numbers
}

// window is what a shifted playlist lists.
type window struct {
	segments []*segment // nil if the position is not held
	gaps     []bool     // where the viewer cannot have them
	ended    bool
}

func (r *recording) window(v *view, s stretch, listed listing) (w window) {
	if r.timeline == nil {
		return w
	}
	var lead int // segments before the first that is listed
	r.timeline.Read(func(all []*segment) {
		first, last := r.bounds(all, s, &w)
		for lead < first && (lead < minListed || all[first].Start-all[first-lead-1].End() < maxOutage) {
			lead++
		}
		w.segments = slices.Clone(all[first-lead : last])
	})
	for _, s := range w.segments {
		m := s.Media
		_, there := listed.refs[s]
		_, initThere := listed.inits[m.init]
		w.gaps = append(w.gaps, m.gap || !there && !filled(s) && !r.peerHolds(m.content) || m.init != nil && !initThere && m.init.body == nil ||
			m.keys != nil && m.keys.anothers(v))
	}
	for i, s := range w.segments { // Others' adverts are no outage, however long they last.
		w.gaps[i] = w.gaps[i] && !r.hides(s.Media, v)
	}
	// One who plays on gets over a short hole, but nobody begins before what is held.
	if len(w.gaps) <= lead || !slices.Contains(w.gaps[:lead+1], false) || !slices.Contains(w.gaps[lead:lead+w.soon(lead)], false) {
		return window{}
	}
	// ffmpeg and VLC know no gaps, and give up on a playlist that begins with one.
	lead += slices.Index(w.gaps[lead:], false)
	w.segments, w.gaps = w.segments[lead:], w.gaps[lead:]
	for i, s := range w.segments {
		w.gaps[i] = w.gaps[i] || r.hides(s.Media, v)
	}
	return w
}

// soon counts the segments from one on that a viewer would wait for.
func (w window) soon(first int) int {
	rest := w.segments[first:]
	return sort.Search(len(rest), func(i int) bool { return i >= minListed && rest[i].Start-rest[0].Start > maxOutage })
}

// bounds returns the part of all that a stretch covers, and notes in w whether nothing will follow it.
func (r *recording) bounds(all []*segment, s stretch, w *window) (first, last int) {
	from, ended := r.positionOf(s.from), r.ended
	if until := r.positionOf(s.until); len(all) > 0 && !s.until.IsZero() && all[len(all)-1].End() >= until {
		all, ended = all[:sort.Search(len(all), func(i int) bool { return all[i].Start >= until })], true
	}
	first, last = sort.Search(len(all), func(i int) bool { return all[i].End() > from }), len(all)
	switch {
	case len(all) == 0, first == 0 && all[0].Start-from > time.Second, first == len(all) && s.whole, first < len(all) && all[first].Start-from > maxOutage:
		return 0, 0
	case !s.whole:
		first, last = r.slide(all, first, ended)
	}
	w.ended = ended && last == len(all)
	return first, last
}

// slide lists three target durations, since players begin that far from the end (RFC 8216, section 6.3.3).
// It stops where the policy has left a hole: a playlist's numbers have none.
// They are counted from the end of a short run of gaps, so that a player has something to begin with or go on to.
func (r *recording) slide(all []*segment, from int, ended bool) (first, last int) {
	target := r.target
	first = min(from, len(all)-1)
	next := func(i int) bool { return all[i].Number == all[i-1].Number+1 }
	var length time.Duration
	for last = first; last < len(all) && length < minListed*target && (last == first || next(last)); last++ {
		if !r.missing(all[last]) || all[last].Start-all[first].Start > maxOutage {
			length += all[last].End() - all[last].Start
		} else {
			length = 0
		}
	}
	// A player that reloads must still find its place, unless nothing is to follow.
	for length = all[last-1].End() - all[first].Start; first > 0 && length < minListed*target && next(first) && !all[first].Gap && !r.missing(all[first-1]) && (!ended || from >= len(all)); {
		first--
		length += all[first].End() - all[first].Start
	}
	return first, last
}

// text writes the window as a media playlist.
func (w window) text(r *recording, v *view, breaks uint64) []byte {
	first, m := w.segments[0], v.manifest()
	out := playlistWriter{q: &v.q.Request, id: r.id, breaks: first.Media.breaks}
	out.Writer = playlist.New(r.target, first.Number, first.Media.breaks+breaks)
	out.StartAt(0)
	out.LineIf(m.IFrames, "#EXT-X-I-FRAMES-ONLY")
	out.LineIf(m.Independent, "#EXT-X-INDEPENDENT-SEGMENTS")
	for i, s := range w.segments {
		if i > 0 {
			out.evicted(w.segments[i-1], s, r.target)
		}
		out.segment(s, w.gaps[i])
	}
	out.EndIf(w.ended)
	return out.Text
}

type playlistWriter struct {
	playlist.Writer
	q  *origin.Request
	id string

	// What is in force.
	keys   string
	init   *initSegment
	breaks uint64
}

// evicted adds gaps for what the policy has taken between two segments.
func (p *playlistWriter) evicted(before, after *segment, target time.Duration) {
	for number := before.Number + 1; number < after.Number; number++ {
		each := min((after.Start-before.End())/time.Duration(after.Number-before.Number-1), target)
		p.Segment(p.address(strconv.FormatUint(number, 10)+before.Media.extension), each, true)
	}
}

func (p *playlistWriter) segment(s *segment, gap bool) {
	m, k := s.Media, keys{}
	if m.keys != nil && !gap { // a filler is not encrypted
		k = *m.keys
	}
	setKeys := func(list []manifest.Key) {
		if tags := p.keyTags(list, s.Number, m.sequence); tags != p.keys {
			p.LineIf(tags == "", "#EXT-X-KEY:METHOD=NONE")
			p.Text, p.keys = append(p.Text, tags...), tags
		}
	}
	if m.breaks > p.breaks {
		p.Breaks(m.breaks - p.breaks)
		p.breaks = m.breaks
	}
	if m.init != nil && m.init != p.init && !gap {
		p.init = m.init
		setKeys(k.init)
		p.LineIf(true, `#EXT-X-MAP:URI="`+p.address(m.init.file())+`"`)
	}
	setKeys(k.media)
	if m.clock != 0 {
		p.Date(time.UnixMilli(m.clock))
	}
	p.Segment(p.address(fileOf(s)), s.End()-s.Start, gap)
}

func (p *playlistWriter) keyTags(list []manifest.Key, number, sequence uint64) (tags string) {
	for _, k := range list {
		if k.IV == "" && k.Format == "" && number != sequence {
			k.IV = fmt.Sprintf("0x%032x", sequence) // the player would take our number for it
		}
		address := p.q.Site.WithTokens(p.q.Borrow(k.URL), strings.ReplaceAll(p.q.URL.RawQuery, `"`, "%22"))
		tags += "#EXT-X-KEY:METHOD=" + k.Method + `,URI="` + address + `"` + attribute("IV", k.IV, "") + attribute("KEYID", k.ID, "") +
			attribute("KEYFORMAT", k.Format, `"`) + attribute("KEYFORMATVERSIONS", k.Versions, `"`) + "\n"
	}
	return tags
}

func attribute(name, value, quote string) string {
	if value == "" {
		return ""
	}
	return "," + name + "=" + quote + value + quote
}

// address names a file under its playlist, with the viewer's own query.
func (p *playlistWriter) address(file string) string {
	return strings.ReplaceAll(origin.JoinQuery("./"+path.Base(p.q.Path())+segmentMark+p.id+"-"+file, p.q.URL.RawQuery), `"`, "%22")
}
