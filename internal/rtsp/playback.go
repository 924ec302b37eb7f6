package rtsp

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
)

// playback plays a viewer's channel from one PLAY until the next request. It keeps
// no queue: a viewer that stalls only falls behind in the window.
type playback struct {
	*viewer
	sender
	scale float64
	chunk *chunk
	index int // of the next packet in it

	// At the time wall it was at the position from, which has the timestamp
	// stamp in the window and out for the viewer.
	wall             time.Time
	from, stamp, out time.Duration
	reported         time.Time
	last, lastOut    int64         // the lead track's latest timestamp, in the window and for the viewer
	floor            time.Duration // where backward play ends, or 0
	over             bool

	history  history
	skipping bool // its chunk is no news to the viewer
}

// frameGap parts the last timestamp before a jump from the first after it.
const frameGap = 40 * time.Millisecond

// jump goes on from a key frame, with no break in the viewer's timestamps.
func (r *playback) jump(c *chunk) {
	r.clock += frameGap
	r.wall, r.from, r.stamp, r.out, r.reported = time.Now(), c.at, c.stamp, r.clock, time.Time{}
	clock := r.ch.clocks[r.ch.lead]
	r.last, r.lastOut = toTicks(r.stamp, clock), toTicks(r.out, clock)
	r.enter(c)
}

func (r *playback) enter(c *chunk) {
	r.chunk, r.index = c, 0
	r.position.Store(int64(c.at))
	r.p.mu.Lock()
	defer r.p.mu.Unlock()
	r.sit(c)
}

func (r *playback) loop(ctx context.Context) {
	timer := time.NewTimer(sendStep)
	defer timer.Stop()
	for {
		now := time.Now()
		if now.Sub(r.reported) >= reportStep {
			r.reported = now
			r.report(now, false)
		}
		if r.scale < 0 || r.scale > maxFullScale {
			r.playKeyFrame(now)
		} else {
			r.playUntil(ctx, now)
		}
		if r.over {
			r.report(now, true)
		}
		if r.flush(); r.err != nil {
			_ = r.tcp.Close() // a frame is cut in two, so nothing more can be said
			r.session.Close()
			return
		}
		if r.over {
			return
		}
		timer.Reset(sendStep)
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
	}
}

func (r *playback) due(now time.Time) time.Duration {
	return r.from + time.Duration(float64(now.Sub(r.wall))*r.scale)
}

// playUntil sends what is due.
func (r *playback) playUntil(ctx context.Context, now time.Time) {
	for !r.over && r.err == nil && ctx.Err() == nil {
		packets, whole := r.chunk.view()
		// A little ahead, so that the first frame does not wait for the second step.
		for due := r.due(now) + sendStep/2; !r.skipping && r.index < len(packets); r.index++ {
			pkt := &packets[r.index]
			if r.over = r.end != 0 && pkt.at >= r.end && r.startsFrame(packets); r.over || pkt.at > due {
				return
			}
			if r.opensTransportStream(pkt) {
				pkt = withoutLeadIn(packets, r.index)
			}
			r.emit(pkt)
		}
		if !whole {
			if !r.skipping && r.scale > 1 && r.due(now) > r.p.now() {
				r.settle(now)
			}
			return
		}
		if !r.advance() {
			return
		}
	}
}

// opensTransportStream reports whether the next packet is among MPEG-TS's first after a jump.
func (r *playback) opensTransportStream(pkt *packet) bool {
	if r.chunk.at != r.from || r.index >= maxUndecided {
		return false
	}
	_, ok := r.stream.Desc.Medias[pkt.track].Formats[0].(*format.MPEGTS)
	return ok
}

// startsFrame reports whether the next packet's track has finished its last frame.
func (r *playback) startsFrame(packets []packet) bool {
	next := &packets[r.index]
	for _, before := range slices.Backward(packets[:r.index]) {
		if before.track == next.track {
			return int(next.track) == r.ch.lead && before.ticks != next.ticks
		}
	}
	return int(next.track) == r.ch.lead
}

func (r *playback) emit(pkt *packet) {
	r.position.Store(int64(pkt.at))
	o, clock, lead := r.outputs[pkt.track], r.ch.clocks[pkt.track], int(pkt.track) == r.ch.lead
	ticks := pkt.ticks - toTicks(r.stamp, clock)
	if o == nil || !lead && (r.scale != 1 || ticks < 0) {
		return
	}
	if r.scale != 1 {
		ticks = int64(math.Round(float64(ticks) / r.scale))
	}
	if r.index > 0 || r.chunk.at != r.from {
		o.sequence += pkt.lost
	}
	r.clock = max(r.clock, r.out+fromTicks(ticks, clock))
	if ticks += toTicks(r.out, clock); lead {
		r.last, r.lastOut = pkt.ticks, ticks
	}
	r.send(o, pkt, uint32(ticks))
}

// settle returns to normal speed, where fast play has caught up with the live edge.
func (r *playback) settle(now time.Time) {
	// It turns on the last packet sent, so that the rest of that frame keeps its timestamp.
	clock := r.ch.clocks[r.ch.lead]
	r.stamp, r.out = fromTicks(r.last, clock), fromTicks(r.lastOut, clock)
	r.wall, r.from, r.scale, r.reported = now, time.Duration(r.position.Load()), 1, time.Time{}
}

// advance moves on from a chunk that has been played, and reports whether play can go on at once.
func (r *playback) advance() bool {
	p, c := r.p, r.chunk
	p.mu.Lock()
	f := c.feed
	next, awaited := f.after(c), !f.ended && f.latest == c.serial
	p.mu.Unlock()
	switch {
	case next == nil && awaited: // the origin is away
		return false
	case next == nil: // the window has gone from under the viewer, or its feed has ended
		next = r.elsewhere()
		if r.over = next == nil || r.end != 0 && next.at >= r.end; r.over {
			return false
		}
	case next.key && f.private != r.bypasses():
		next = cmp.Or(r.elsewhere(), next)
	}
	if !r.skipping {
		r.history.add(c)
	}
	if follows := next.feed == f && next.serial == c.serial+1 && !next.gap; follows && (!r.skipping || !next.key) {
		sent := r.position.Load()
		r.enter(next)
		r.position.Store(sent) // in MPEG-TS, next may begin with the last frames of c
		return true
	}
	r.history.extend(f)
	if r.skipping = r.history.covers(next, r.ch.clocks[r.ch.lead]); r.skipping {
		r.enter(next)
	} else {
		r.jump(next)
	}
	return r.skipping
}

// elsewhere returns where to go on other than in the next chunk, or nil.
func (r *playback) elsewhere() *chunk {
	r.flush()
	c := r.chunk
	next, _ := r.locate(c.end+time.Millisecond, "")
	if next == nil || next.at < c.end && next.feed == c.feed || r.stuck(next) {
		return r.skipAhead(c.end)
	}
	return next
}

// stuck reports whether a chunk's feed has ended without getting further than we have.
func (r *playback) stuck(c *chunk) bool {
	r.p.mu.Lock()
	defer r.p.mu.Unlock()
	chunks := c.feed.chunks
	return c.feed.ended && (len(chunks) == 0 || chunks[len(chunks)-1].end <= r.chunk.end+nearby)
}
