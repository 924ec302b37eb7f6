package rtsp

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"

	"slwcache/internal/timeshift"
)

// viewer is one RTSP session.
type viewer struct {
	p        *Proxy
	ch       *channel
	address  netip.Addr
	user     *url.Userinfo
	stream   *gortsplib.ServerStream
	session  *gortsplib.ServerSession
	shift    timeshift.Shift
	playseek string
	name     string // its RTCP CNAME
	position atomic.Int64
	served   atomic.Uint64

	control sync.Mutex // guards what follows, which a run has to itself while it lasts
	outputs []*output  // by track; nil if not set up
	tcp     net.Conn   // nil over UDP
	zero    time.Duration
	end     time.Duration // 0: none
	scale   float64
	clock   time.Duration // the media time that it has been sent, from which its timestamps go on
	stop    context.CancelFunc
	done    chan struct{}

	// Guarded by the proxy's lock.
	feed   *feed
	window *window
	seat   *timeshift.Viewer
	ahead  map[*window]*timeshift.Viewer // the later programmes of its feed, which it is going to need
}

func (p *Proxy) newViewer(ch *channel, c *client, session *gortsplib.ServerSession, shift timeshift.Shift, query string) *viewer {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ch.stream == nil || p.totals.Sessions >= maxSessions {
		return nil
	}
	p.totals.Sessions++
	v := &viewer{
		p: p, ch: ch, address: c.address, user: c.user, stream: ch.stream, session: session, shift: shift, scale: 1, ahead: map[*window]*timeshift.Viewer{},
		name: "slwcache-" + strconv.FormatUint(rand.Uint64(), 36), outputs: make([]*output, len(ch.clocks)),
	}
	ch.viewers[v] = struct{}{}
	for pair := range strings.SplitSeq(query, "&") {
		if strings.HasPrefix(strings.ToLower(pair), "playseek=") {
			v.playseek = pair
		}
	}
	return v
}

func (v *viewer) close() {
	v.control.Lock()
	defer v.control.Unlock()
	if v.tcp != nil && v.stop != nil {
		v.stop()
		_ = v.tcp.SetWriteDeadline(time.Now().Add(sendStep)) // it may be stuck in a write
	}
	v.halt()
	v.p.mu.Lock()
	defer v.p.mu.Unlock()
	v.sit(nil)
	v.p.totals.Sessions--
	delete(v.ch.viewers, v)
	v.ch.used = v.p.now()
}

// halt ends the run, if there is one. The viewer keeps its place in the window.
func (v *viewer) halt() {
	if v.stop != nil {
		v.stop()
		<-v.done
		v.stop = nil
	}
}

// sit moves the viewer to a chunk, or away with nil. It needs the proxy's lock.
func (v *viewer) sit(c *chunk) {
	v.ch.counts.BytesServed += v.served.Swap(0)
	defer v.reserveAhead(c)
	if c != nil && c.window == v.window {
		if v.seat.Move(c.at); c.feed.private {
			c.window.Forget(c.at)
		}
		return
	}
	if v.seat != nil {
		v.seat.Leave()
		if v.feed.viewers--; v.feed.private && (c == nil || c.feed != v.feed) {
			v.feed.stop(nil)
		}
	}
	if v.feed, v.window, v.seat = nil, nil, nil; c != nil {
		v.feed, v.window, v.seat = c.feed, c.window, c.window.Watch(c.at)
		v.feed.viewers++
	}
}

func (v *viewer) reserveAhead(c *chunk) {
	var later []*window
	if c != nil {
		later = c.feed.windows[slices.Index(c.feed.windows, c.window)+1:]
	}
	for w, seat := range v.ahead {
		if !slices.Contains(later, w) {
			seat.Leave()
			delete(v.ahead, w)
		}
	}
	// One is enough: it is watched in turn before the next is needed.
	if len(later) > 0 && v.ahead[later[0]] == nil {
		v.ahead[later[0]] = later[0].Watch(c.at)
	}
}

// home returns the position that the URL names, or 0 for live.
func (v *viewer) home() time.Duration {
	switch s := v.shift; {
	case !s.From.IsZero():
		return max(positionOf(s.From), 1)
	case s.FromStart:
		return v.p.programme(v.ch, v.p.now()-s.Back).Start
	case s.Back > 0:
		return max(v.p.now()-s.Back, 1)
	}
	return 0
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

// play handles a PLAY. Packets flow once begin is called.
func (v *viewer) play(req *base.Request, c *gortsplib.ServerConn) (res *base.Response, begin func()) {
	v.control.Lock()
	defer v.control.Unlock()
	var r playRange
	var err error
	scale := 1.0
	if text := first(req.Header["Range"]); text != "" {
		if r, err = parseRange(text); err != nil {
			return answer(base.StatusInvalidRange), nil
		}
	}
	if text := first(req.Header["Scale"]); text != "" {
		if scale, err = parseScale(text); err != nil {
			return answer(base.StatusBadRequest), nil
		}
	}
	if !v.ch.tricks || v.outputs[v.ch.lead] == nil {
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
	if from != nil && v.zero == 0 && !v.shift.To.IsZero() && !r.live && !r.clock && from.at >= positionOf(v.shift.To) {
		from, status = nil, base.StatusInvalidRange // all of it fell in an outage
	}
	if from == nil {
		if status == base.StatusInvalidRange {
			v.p.about(v.p.notes.Info(), v.address).Str("channel", printable(v.ch.path)).Time("position", timeOf(target)).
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

// setBounds fixes npt 0 at the first PLAY, and the end at each.
func (v *viewer) setBounds(r playRange, from *chunk, resumes bool) {
	if v.zero == 0 {
		if v.zero = from.at; !r.clock {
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
		v.end = positionOf(v.shift.To)
	default:
		v.end = 0
	}
}

func (v *viewer) prepare(from *chunk, byClock, withScale bool) (*base.Response, func()) {
	res, shown := answer(base.StatusOK), playRange{clock: byClock, start: from.at, end: v.end, hasEnd: v.end != 0}
	if !byClock {
		shown.start, shown.end = from.at-v.zero, v.end-v.zero
	}
	res.Header["Range"] = base.HeaderValue{shown.String()}
	if withScale {
		res.Header["Scale"] = base.HeaderValue{strconv.FormatFloat(v.scale, 'f', -1, 64)}
	}
	res.Header[startHeader] = base.HeaderValue{playRange{clock: true, start: from.at}.String()}
	r := &run{viewer: v, scale: v.scale}
	if v.scale < 0 && v.end < from.at { // the range runs backwards too
		r.floor, v.end = v.end, 0
	}
	r.jump(from)
	var info headers.RTPInfo
	for track, o := range v.outputs {
		if o != nil {
			sequence, stamp := o.sequence, o.base+uint32(toTicks(r.out, v.ch.clocks[track]))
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
		select {
		case <-answered:
			r.wall = time.Now()
			r.loop(ctx)
		case <-ctx.Done():
		}
	}()
	return res, func() { close(answered) }
}
