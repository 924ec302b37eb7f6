package rewind

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/manifest"
)

const (
	maxRenditions = 64 // of a multivariant playlist that are looked at; further ones are not listed
	maxLooks      = 8  // at once
)

// course is how a rendition plays from a position on.
type course struct {
	held   time.Duration // 0 if the position is not
	wait   time.Duration // until the end of a hole in which a player might begin
	target time.Duration
	breaks uint64 // a little before the position
	later  []turn
}

// turn is a discontinuity, by its distance from the position.
type turn struct {
	at     time.Duration
	breaks uint64
}

func (c course) breaksAt(at time.Duration) uint64 {
	for _, t := range slices.Backward(c.later) {
		if t.at <= at {
			return t.breaks
		}
	}
	return c.breaks
}

func (h *Handler) courseOf(v *view, s stretch) (c course) {
	if !v.shared || v.manifest() == nil {
		return c
	}
	r := h.cfg.Recorder.lock(v.stream, "")
	if r == nil {
		return c
	}
	defer r.mu.Unlock()
	if r.window(v, s, r.listedIn(v.manifest())).segments == nil {
		return c
	}
	from, until, lookAhead := r.positionOf(s.from), r.positionOf(s.until), (minListed+1)*r.target
	if s.whole { // which players begin at its start
		lookAhead = 0
	}
	c.held, c.target = 1, r.target
	r.timeline.Read(func(all []*segment) {
		for i, at := range all {
			if i == 0 || at.Start < from-maxOutage {
				c.breaks = at.Media.breaks
			} else if at.Media.breaks != all[i-1].Media.breaks {
				c.later = append(c.later, turn{at.Start - from, at.Media.breaks})
			}
			switch {
			case at.End() <= from, !s.until.IsZero() && at.Start >= until:
			case !r.missing(at):
				c.held += at.End() - at.Start
			case at.Start-from <= c.wait+lookAhead && at.Start-from <= maxOutage:
				c.wait = at.End() - from
			}
		}
	})
	return c
}

// courses looks at each playlist as the viewer would, since the origin may still list what nobody has played.
func (h *Handler) courses(v *view, choices []manifest.Choice, s stretch) map[string]*course {
	all := map[string]*course{}
	var looking sync.WaitGroup
	turns := make(chan struct{}, maxLooks)
	for _, choice := range choices {
		q := derive(v.q.Context(), v.q, manifest.Ref{URL: choice.URL})
		if q == nil || all[choice.URL] != nil || len(all) == maxRenditions {
			continue
		}
		c := new(course)
		all[choice.URL] = c
		turns <- struct{}{}
		looking.Go(func() {
			*c = h.courseOf(h.follow(h.look(q), h.look), s)
			<-turns
		})
	}
	looking.Wait()
	return all
}

// renditions returns a multivariant playlist of what is held of a stretch, or nil.
// If only its sound is not held, it returns one without that as silent.
func (h *Handler) renditions(v *view, s stretch) (whole, silent []byte) {
	m, err := manifest.ReadMultivariant(v.body.Bytes(), v.q.Base())
	if err != nil {
		return nil, nil
	}
	choices := m.Choices()
	courses := h.courses(v, choices, s)
	if wait := holeAtStart(choices, courses); wait > 0 {
		later := h.after(s, wait)
		if others := h.courses(v, choices, later); mostHeld(choices, others) > 0 {
			s, courses = later, others
		}
	}
	most := mostHeld(choices, courses)
	for _, choice := range choices {
		// Players often begin with one variant and soon leave it, so that it is held only for a moment.
		if c := courses[choice.URL]; c != nil && (c.held == 0 || choice.Main && c.held < max(most/2, most-maxOutage)) {
			delete(courses, choice.URL)
		}
	}
	queries := map[string]string{}
	for address, more := range align(courses) {
		queries[address] = strings.ReplaceAll(s.asked, `"`, "%22")
		if more > 0 {
			queries[address] += "&" + breaksParameter + "=" + strconv.FormatUint(more, 10)
		}
	}
	if whole = m.Only(queries, false); whole != nil {
		return whole, nil
	}
	return nil, m.Only(queries, true)
}

// mostHeld returns how much is held of the best variant.
func mostHeld(choices []manifest.Choice, courses map[string]*course) (most time.Duration) {
	for _, choice := range choices {
		if c := courses[choice.URL]; c != nil && choice.Main {
			most = max(most, c.held)
		}
	}
	return most
}

// holeAtStart returns how long it is until both picture and sound can begin. Players cannot start with one of them missing.
func holeAtStart(choices []manifest.Choice, courses map[string]*course) (wait time.Duration) {
	var pictures, sounds []time.Duration
	for _, choice := range choices {
		switch c := courses[choice.URL]; {
		case c == nil || c.held == 0:
		case choice.Main:
			pictures = append(pictures, c.wait)
		case choice.Sound:
			sounds = append(sounds, c.wait)
		}
	}
	for _, waits := range [][]time.Duration{pictures, sounds} {
		if len(waits) > 0 {
			wait = max(wait, slices.Min(waits))
		}
	}
	return wait
}

// after returns a stretch that begins a while later.
func (h *Handler) after(s stretch, wait time.Duration) stretch {
	if s.from = s.from.Add(wait); s.whole {
		s.from = s.from.Add(time.Second - 1).Truncate(time.Second)
		s.asked = catchup.Restate(s.asked, s.from, h.cfg.Zone)
	} else {
		s.asked = catchup.Fixed(h.cfg.Now().Sub(s.from).Truncate(time.Millisecond), s.until)
	}
	return s
}

// align returns what each rendition must add to its discontinuity numbers for all to agree, as players need.
// They differ by the restarts that each has been watched through. Renditions place a
// discontinuity at slightly different times, so they are compared where none has one.
func align(courses map[string]*course) map[string]uint64 {
	var margin, quiet time.Duration
	var turns []time.Duration
	for _, c := range courses {
		margin = max(margin, 2*c.target)
		for _, t := range c.later {
			turns = append(turns, t.at)
		}
	}
	slices.Sort(turns)
	for _, at := range turns {
		if (at - quiet).Abs() < margin {
			quiet = at + margin
		}
	}
	var highest uint64
	for _, c := range courses {
		highest = max(highest, c.breaksAt(quiet))
	}
	more := map[string]uint64{}
	for address, c := range courses {
		more[address] = highest - c.breaksAt(quiet)
	}
	return more
}
