package rtsp

import (
	"errors"
	"fmt"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/timeline"
)

// feedDeck plays an origin's channel.
type feedDeck struct{ *viewer }

func (d feedDeck) programmeStart(back time.Duration) time.Duration {
	return d.ch.Programme(d.p.now() - back).Start
}

func (d feedDeck) cue(position time.Duration, resumes bool) (*cue, *denial) {
	from, status := d.locate(position, d.playseek)
	if from == nil && resumes {
		from = d.skipAhead(position)
	}
	switch {
	case from == nil && status == base.StatusInvalidRange:
		return nil, &denial{status, fmt.Errorf("neither the window nor the origin has %s", timeline.TimeOf(position).UTC().Format(time.RFC3339))}
	case from == nil:
		return nil, &denial{status, errors.New("the origin has sent no key frame")}
	}
	d.p.mu.Lock()
	defer d.p.mu.Unlock()
	return &cue{from.Start, from.feed.distance(), func(s *sender) reel {
		r := &playback{sender: s}
		r.jump(from)
		return r
	}}, nil
}

func (d feedDeck) speed(asked float64) float64 {
	if !d.tracks.Pictures || d.outputs[d.tracks.Lead] == nil {
		return 1
	}
	return asked
}

// holds goes by the viewer's own feed, which in pass-through is no channel's.
func (d feedDeck) holds(position time.Duration) bool {
	d.p.mu.Lock()
	defer d.p.mu.Unlock()
	return d.ch.held(position) != nil || d.cursor.feed != nil && d.cursor.feed.timeline.KeyFor(position) != nil
}

func (d feedDeck) leave() {
	d.p.mu.Lock()
	defer d.p.mu.Unlock()
	d.move(nil)
	delete(d.ch.viewers, d.viewer)
	d.ch.used = d.p.now()
}

// move moves the viewer's cursor, and counts what it has been sent. It needs the proxy's lock.
func (v *viewer) move(to *place) {
	v.ch.counts.BytesServed += v.served.Swap(0)
	v.cursor.move(to)
}
