package rtsp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"

	"slwcache/internal/timeline"
)

// play handles a PLAY. Packets flow once begin is called.
func (v *viewer) play(req *base.Request, c *gortsplib.ServerConn) (res *base.Response, begin func(), refusal *denial) {
	v.control.Lock()
	defer v.control.Unlock()
	var r playRange
	var err error
	scale := 1.0
	if text := first(req.Header["Range"]); text != "" {
		r, err = parseRange(text)
		if err != nil {
			return nil, nil, &denial{base.StatusInvalidRange, fmt.Errorf("%q is %w", text, err)}
		}
	}
	if text := first(req.Header["Scale"]); text != "" {
		scale, err = parseScale(text)
		if err != nil {
			return nil, nil, &denial{base.StatusBadRequest, fmt.Errorf("%q is %w", text, err)}
		}
	}
	scale = v.deck.speed(scale)
	// Set-top boxes keep a session alive with a bare PLAY.
	if v.stop != nil && !r.hasStart && !r.live && !r.hasEnd && scale == v.scale {
		return answer(base.StatusOK), func() {}, nil
	}

	if scale > 0 && r.hasStart && r.hasEnd && r.end < r.start {
		return nil, nil, &denial{base.StatusInvalidRange, errors.New("its range ends before it starts")}
	}
	target, resumes := v.target(r), v.zero != 0 && !r.hasStart && !r.live
	from, refusal := v.deck.cue(target, resumes)
	if refusal != nil {
		return nil, nil, refusal
	}
	if v.zero == 0 && !v.shift.To.IsZero() && !r.live && !r.clock && from.start >= timeline.PositionOf(v.shift.To) {
		return nil, nil, &denial{base.StatusInvalidRange, errors.New("all of its range fell in an outage")}
	}
	v.halt()
	if v.tcp != nil {
		v.tcp = c.NetConn()
	}
	v.setBounds(r, from, resumes)
	v.scale = scale
	res, begin = v.prepare(from, r.clock, req.Header["Scale"] != nil)
	return res, begin, nil
}

// target returns the position that a PLAY asks for, or 0 for live.
func (v *viewer) target(r playRange) time.Duration {
	switch {
	case r.live:
		return 0
	case r.hasStart && r.clock:
		return r.start
	case v.zero == 0 && r.start == 0:
		return v.home()
	case v.zero == 0:
		return cmp.Or(v.home(), v.p.now()) + r.start
	case r.hasStart:
		return v.zero + r.start + time.Millisecond // as npt is rounded
	}
	return time.Duration(v.position.Load())
}

// home returns the position that the URL names, or 0 for live.
func (v *viewer) home() time.Duration {
	switch s := v.shift; {
	case !s.From.IsZero():
		return max(timeline.PositionOf(s.From), 1)
	case s.FromStart:
		return v.deck.programmeStart(s.Back)
	case s.Back > 0:
		return max(v.p.now()-s.Back, 1)
	}
	return 0
}

// setBounds fixes npt 0 at the first PLAY, and the end at each.
func (v *viewer) setBounds(r playRange, from *cue, resumes bool) {
	if v.zero == 0 {
		v.zero = from.start
		if !r.clock {
			v.zero -= r.start
		}
	}
	switch {
	case r.hasEnd && r.clock:
		v.end = r.end
	case r.hasEnd:
		v.end = v.zero + r.end
	case resumes:
	case !v.shift.To.IsZero() && !r.live:
		v.end = timeline.PositionOf(v.shift.To)
	default:
		v.end = 0
	}
}

// prepare returns the answer to PLAY, and a function that lets playback begin.
func (v *viewer) prepare(from *cue, byClock, withScale bool) (*base.Response, func()) {
	res, shown := answer(base.StatusOK), playRange{clock: byClock, start: from.start, end: v.end, hasEnd: v.end != 0}
	if !byClock {
		shown.start, shown.end = from.start-v.zero, v.end-v.zero
	}
	res.Header["Range"] = base.HeaderValue{shown.String()}
	if withScale {
		res.Header["Scale"] = base.HeaderValue{strconv.FormatFloat(v.scale, 'f', -1, 64)}
	}
	res.Header[startHeader] = base.HeaderValue{playRange{clock: true, start: from.start}.String()}
	r := &sender{viewer: v, scale: v.scale}
	if v.scale < 0 && v.end < from.start { // the range runs backwards too
		r.floor, v.end = v.end, 0
	}
	loaded := from.load(r)
	var info headers.RTPInfo
	for track, o := range v.outputs {
		if o != nil {
			sequence, stamp := o.sequence, o.base+uint32(v.tracks.Clocks[track].Ticks(r.out))
			info = append(info, &headers.RTPInfoEntry{URL: o.url, SequenceNumber: &sequence, Timestamp: &stamp})
		}
	}
	res.Header["RTP-Info"] = info.Marshal()
	res.Header[hopsHeader] = base.HeaderValue{strconv.Itoa(from.hops)}

	ctx, stop := context.WithCancel(v.p.ctx)
	answered, done := make(chan struct{}), make(chan struct{})
	v.stop, v.done = stop, done
	v.playing.Store(true)
	go func() {
		defer close(done)
		defer v.playing.Store(false)
		defer loaded.unload()
		select {
		case <-answered:
			r.wall = time.Now()
			r.run(ctx, loaded)
		case <-ctx.Done():
		}
	}()
	return res, func() { close(answered) }
}
