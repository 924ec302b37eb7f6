package manifest

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// How many of a template's segments are listed, for one representation in one
// period. The template itself covers the rest.
const (
	maxListedLive     = 256  // the newest
	maxListedOnDemand = 8192 // the first
)

// source reads the segments of one representation in one period.
type source struct {
	timing
	mpd    *mpd
	period period
	rep    representation
	base   *url.URL
	info   chain // its SegmentTemplate, SegmentList or SegmentBase, and those above
	byTime bool
	track  Track
	// longest is the duration of the longest segment: a short last one says
	// nothing of the stream's pace.
	longest time.Duration
}

func (s *source) read() (err error) {
	kind := s.findInfo()
	if s.timing, err = readTiming(s.info); err != nil {
		return err
	}
	if err := s.readInits(); err != nil {
		return err
	}
	switch kind {
	case "SegmentTemplate":
		return s.readTemplate()
	case "SegmentList":
		return s.readList()
	}
	if (chain{s.rep.element, s.rep.set}).all("BaseURL") == nil {
		return nil // Nothing names a file.
	}
	whole, err := s.ref(s.rep.element, "", "")
	s.track.Segments = []Segment{{Ref: whole, Duration: max(s.period.length, 0)}}
	return err
}

// findInfo returns the kind of addressing that the nearest level uses.
func (s *source) findInfo() (kind string) {
	for _, level := range []*element{s.rep.element, s.rep.set, s.period.element} {
		for _, name := range []string{"SegmentTemplate", "SegmentList", "SegmentBase"} {
			if e := level.child(name); e != nil && (kind == "" || kind == name) {
				kind, s.info = name, append(s.info, e)
			}
		}
	}
	return kind
}

// ref reads a URL attribute and a range attribute; without URL it is the base.
func (s *source) ref(e *element, urlName, rangeName string) (Ref, error) {
	r, err := attribute(chain{e}, rangeName, Ref{}, parseFirstLast)
	if err != nil {
		return r, err
	}
	if _, r.URL, err = s.mpd.resolve(s.base, e.attr(urlName)); err != nil {
		return r, e.blame(err)
	}
	return r, nil
}

// parseFirstLast reads a byte range as HTTP writes it: "first-[last]".
func parseFirstLast(value string) (r Ref, err error) {
	first, last, ok := strings.Cut(value, "-")
	if r.Offset, err = parseSize(first); err == nil && ok && last == "" {
		return r, nil
	}
	end, errEnd := parseSize(last)
	if err != nil || errEnd != nil || end < r.Offset {
		return r, fmt.Errorf("%.40q is not a byte range", value)
	}
	r.Length = end - r.Offset + 1
	return r, nil
}

// readInits also counts the index of a single file, which every player reads first.
func (s *source) readInits() error {
	if e := s.info.having("initialization"); e != nil {
		t, err := s.template(e, "initialization")
		if err != nil {
			return err
		}
		if len(t.fields) > 0 {
			return e.blame(errors.New("initialization has $Number$ or $Time$"))
		}
		s.track.Inits = append(s.track.Inits, Ref{URL: t.Prefix})
	} else if all := s.info.all("Initialization"); all != nil {
		r, err := s.ref(all[0], "sourceURL", "range")
		if err != nil {
			return err
		}
		s.track.Inits = append(s.track.Inits, r)
	}
	if e := s.info.having("indexRange"); e != nil && e.name == "SegmentBase" {
		r, err := s.ref(e, "", "indexRange")
		s.track.Inits = append(s.track.Inits, r)
		return err
	}
	return nil
}

func (s *source) template(e *element, name string) (Template, error) {
	return attribute(chain{e}, name, Template{}, func(pattern string) (Template, error) {
		return s.mpd.newTemplate(s.base, pattern, s.rep.attr("id"), s.rep.bandwidth)
	})
}

func (s *source) readTemplate() error {
	e := s.info.having("media")
	if e == nil {
		return s.info[0].blame(errors.New("has no media attribute"))
	}
	t, err := s.template(e, "media")
	if err != nil {
		return err
	}
	runs, err := s.runs()
	if err != nil {
		return err
	}
	limit := s.listLimit(t)
	s.byTime, t.Duration = t.ByTime, s.longest
	if len(t.fields) > 0 {
		s.track.Templates = []Template{t}
	} else {
		limit = 1 // One file for the whole period, as subtitles often are.
	}
	for at := range slots(runs, limit, s.mpd.Live) {
		segment := Segment{Ref: Ref{URL: t.url(at.number, at.start)}, Sequence: at.number, Duration: s.seconds(at.ticks)}
		if t.ByTime {
			segment.Sequence = at.start
		}
		if err := s.addSegment(segment); err != nil {
			return e.blame(err)
		}
	}
	return nil
}

// listLimit is this representation's share of half the budget for segments and
// URLs. The other half is left for segment lists, which cannot be cut short.
func (s *source) listLimit(t Template) uint64 {
	limit := maxListedOnDemand
	if s.mpd.Live {
		limit = maxListedLive
	}
	size := len(t.url(0, 0)) + maxFields*maxDigits
	return uint64(min(limit, maxSegments/2/s.mpd.reps, maxURLBytes/2/s.mpd.reps/size))
}

func (s *source) readList() error {
	runs, err := s.runs()
	if err != nil {
		return err
	}
	urls := s.info.all("SegmentURL")
	if len(urls) > maxSegments-s.mpd.segments {
		return urls[0].blame(errManySegments)
	}
	timed := slices.Collect(slots(runs, uint64(len(urls)), false))
	for i, e := range urls {
		segment := Segment{Sequence: s.startNumber + uint64(i), Duration: s.longest}
		if i < len(timed) {
			segment.Duration = s.seconds(timed[i].ticks)
		}
		if segment.Ref, err = s.ref(e, "media", "mediaRange"); err != nil {
			return err
		}
		if err := s.addSegment(segment); err != nil {
			return e.blame(err)
		}
	}
	return nil
}

func (s *source) addSegment(segment Segment) error {
	if n := len(s.track.Segments); n > 0 && segment.Sequence <= s.track.Segments[n-1].Sequence {
		return fmt.Errorf("segment %d follows segment %d", segment.Sequence, s.track.Segments[n-1].Sequence)
	}
	s.track.Segments = append(s.track.Segments, segment)
	return s.mpd.addSegment()
}

// numbering is the way in which a period's sequence numbers count.
type numbering struct {
	anchored  bool   // from the start of the presentation, not of the period
	timescale uint64 // of $Time$; 0 for numbers
}

func (s *source) numbering() numbering {
	start := s.period.start
	if start == unknown {
		return numbering{}
	}
	if s.byTime {
		return numbering{start == 0 || s.ticks(start) == s.offset, s.timescale}
	}
	if start == 0 || s.duration == 0 || s.info.all("SegmentTimeline") != nil || s.info.all("SegmentURL") != nil {
		return numbering{anchored: start == 0} // startNumber moves with the window.
	}
	before := s.ticks(start) / s.duration
	return numbering{anchored: before > 0 && (s.startNumber == before || s.startNumber == before+1)}
}
