package rtsp

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"

	"slwcache/internal/timeline"
	"slwcache/internal/units"
)

// play handles a PLAY. Packets flow once begin is called.
func (v *viewer) play(req *base.Request, c *gortsplib.ServerConn) (res *base.Response, begin func()) {
	v.control.Lock()
	defer v.control.Unlock()
	var r playRange
	var err error
	scale := 1.0
	if text := first(req.Header["Range"]); text != "" {
		r, err = parseRange(text)
		if err != nil {
			return answer(base.StatusInvalidRange), nil
		}
	}
	if text := first(req.Header["Scale"]); text != "" {
		scale, err = parseScale(text)
		if err != nil {
			return answer(base.StatusBadRequest), nil
		}
	}
	if !v.ch.Pictures || v.outputs[v.ch.Lead] == nil {
		scale = 1
	}
	// Set-top boxes keep a session alive with a bare PLAY.
	if v.stop != nil && !r.hasStart && !r.live && !r.hasEnd && scale == v.scale {
		return answer(base.StatusOK), func() {}
	}

	if scale > 0 && r.hasStart && r.hasEnd && r.end < r.start {
		return answer(base.StatusInvalidRange), nil
	}
	target, resumes := v.target(r), v.zero != 0 && !r.hasStart && !r.live
	from, status := v.locate(target, v.playseek)
	if from == nil && resumes {
		from = v.skipAhead(target)
	}
	if from != nil && v.zero == 0 && !v.shift.To.IsZero() && !r.live && !r.clock && from.Start >= timeline.PositionOf(v.shift.To) {
		from, status = nil, base.StatusInvalidRange // all of it fell in an outage
	}
	if from == nil {
		if status == base.StatusInvalidRange {
			v.p.about(v.p.notes.Info(), v.address).Str("channel", units.Printable(v.ch.path)).Time("position", timeline.TimeOf(target)).
				Msg("refused a position that neither the window nor the origin has")
		}
		return answer(status), nil
	}
	v.halt()
	if v.tcp != nil {
		v.tcp = c.NetConn()
	}
	v.setBounds(r, from, resumes)
	v.scale = scale
	return v.prepare(from, r.clock, req.Header["Scale"] != nil)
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
		return v.ch.Programme(v.p.now() - s.Back).Start
	case s.Back > 0:
		return max(v.p.now()-s.Back, 1)
	}
	return 0
}

// setBounds fixes npt 0 at the first PLAY, and the end at each.
func (v *viewer) setBounds(r playRange, from *place, resumes bool) {
	if v.zero == 0 {
		v.zero = from.Start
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
func (v *viewer) prepare(from *place, byClock, withScale bool) (*base.Response, func()) {
	res, shown := answer(base.StatusOK), playRange{clock: byClock, start: from.Start, end: v.end, hasEnd: v.end != 0}
	if !byClock {
		shown.start, shown.end = from.Start-v.zero, v.end-v.zero
	}
	res.Header["Range"] = base.HeaderValue{shown.String()}
	if withScale {
		res.Header["Scale"] = base.HeaderValue{strconv.FormatFloat(v.scale, 'f', -1, 64)}
	}
	res.Header[startHeader] = base.HeaderValue{playRange{clock: true, start: from.Start}.String()}
	r := &playback{viewer: v, scale: v.scale}
	if v.scale < 0 && v.end < from.Start { // the range runs backwards too
		r.floor, v.end = v.end, 0
	}
	r.jump(from)
	var info headers.RTPInfo
	for track, o := range v.outputs {
		if o != nil {
			sequence, stamp := o.sequence, o.base+uint32(v.ch.Clocks[track].Ticks(r.out))
			info = append(info, &headers.RTPInfoEntry{URL: o.url, SequenceNumber: &sequence, Timestamp: &stamp})
		}
	}
	res.Header["RTP-Info"] = info.Marshal()
	v.p.mu.Lock()
	res.Header[hopsHeader] = base.HeaderValue{strconv.Itoa(from.feed.distance())}
	v.p.mu.Unlock()

	ctx, stop := context.WithCancel(v.p.ctx)
	answered, done := make(chan struct{}), make(chan struct{})
	v.stop, v.done = stop, done
	go func() {
		defer close(done)
		defer r.unpin()
		select {
		case <-answered:
			r.wall = time.Now()
			r.loop(ctx)
		case <-ctx.Done():
		}
	}()
	return res, func() { close(answered) }
}
