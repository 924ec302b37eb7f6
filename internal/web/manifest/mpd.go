package manifest

import (
	"bytes"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// mpd is the state of turning an MPD into tracks.
type mpd struct {
	budget
	Manifest
	reps    int            // in all periods; they share the budget evenly
	steps   int            // timeline entries read, counting each heir
	elapsed time.Duration  // from availabilityStartTime to publishTime
	byID    map[string]int // index into Tracks
	latest  map[string]latest
}

// latest is what the next period must agree with to continue a track.
type latest struct {
	period    *element
	numbering numbering
}

func parseMPD(body []byte, base *url.URL) (*Manifest, error) {
	doc, err := readDocument(body)
	if err != nil {
		return nil, err
	}
	root := doc.root
	periods, reps, err := readPeriods(root)
	if err != nil {
		return nil, err
	}
	m := &mpd{reps: reps, elapsed: unknown, byID: map[string]int{}, latest: map[string]latest{}}
	m.readHead(root)
	for _, p := range periods {
		for place, r := range p.reps {
			if err := m.readRepresentation(base, root, p, r, place); err != nil {
				return nil, err
			}
		}
	}
	if m.Target == 0 {
		m.Target = duration(root, "maxSegmentDuration", 0)
	}
	result := m.Manifest
	return &result, nil
}

func (m *mpd) readHead(root *element) {
	m.DASH, m.Live, m.Epoch = true, strings.EqualFold(root.attr("type"), "dynamic"), root.attr("availabilityStartTime")
	epoch, _ := parseClock(m.Epoch) // Players go on without a date.
	published, _ := parseClock(root.attr("publishTime"))
	if !epoch.IsZero() && !published.Before(epoch) {
		m.elapsed = published.Sub(epoch)
	}
	m.Target = duration(root, "minimumUpdatePeriod", 0)
}

func (m *mpd) readRepresentation(base *url.URL, root *element, p period, r representation, place int) (err error) {
	for _, level := range []*element{root, p.element, r.set, r.element} {
		// Further BaseURLs of one level are fallbacks.
		if e := level.child("BaseURL"); e != nil {
			if base, _, err = m.resolve(base, string(bytes.TrimSpace(e.text))); err != nil {
				return e.blame(err)
			}
		}
	}
	s := source{
		mpd: m, period: p, rep: r, base: base,
		track: Track{ID: r.id(place), Bandwidth: r.bandwidth, Layer: r.layer},
	}
	if err := s.read(); err != nil {
		return err
	}
	if s.longest > 0 && (m.Target == 0 || s.longest < m.Target) {
		m.Target = s.longest
	}
	m.add(s.track, p, s.numbering())
	return nil
}

// add joins a period's track to the same representation's earlier one, or keeps
// it apart. Which of the two must not change when earlier periods drop out, so
// it rests on the period alone: on whether its numbers count from the start of
// the presentation. Only an MPD that contradicts itself needs the numbered IDs.
func (m *mpd) add(t Track, p period, n numbering) {
	if !n.anchored {
		t.ID += "@" + p.key
	}
	i, exists := m.byID[t.ID]
	before := m.latest[t.ID]
	if !exists || before.period == p.element || before.numbering != n || !m.Tracks[i].extend(t) {
		if exists {
			t.ID = fmt.Sprintf("%s@%s#%d", t.ID, p.key, len(m.Tracks))
		}
		m.byID[t.ID] = len(m.Tracks)
		m.Tracks = append(m.Tracks, t)
	}
	m.latest[t.ID] = latest{p.element, n}
}

// extend appends a later period, unless its numbers do not follow on.
func (t *Track) extend(next Track) bool {
	if len(t.Segments) > 0 && len(next.Segments) > 0 {
		last, first := t.Segments[len(t.Segments)-1], next.Segments[0]
		if first.Sequence == last.Sequence && first.Ref == last.Ref {
			next.Segments = next.Segments[1:] // It straddles the two periods.
		} else if first.Sequence <= last.Sequence {
			return false
		}
	}
	t.Segments = append(t.Segments, next.Segments...)
	for _, r := range next.Inits {
		if !slices.Contains(t.Inits, r) {
			t.Inits = append(t.Inits, r)
		}
	}
	for _, a := range next.Templates {
		same := func(b Template) bool { return a.Prefix == b.Prefix && slices.Equal(a.fields, b.fields) }
		if !slices.ContainsFunc(t.Templates, same) {
			t.Templates = append(t.Templates, a)
		}
	}
	return true
}
