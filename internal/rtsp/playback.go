package rtsp

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/tv/output/playout"
)

// playback is the reel of an origin's channel. It keeps
// no queue: a viewer that stalls only falls behind in the timeline.
type playback struct {
	*sender
	at     *place
	pinned bool           // or else the segment was evicted just as it was found
	offset int            // of the next packet in it
	leadIn record.Packets // replaces its first packets

	// At the time wall it was at the position from, which has the timestamp
	// stamp in the timeline and out for the viewer.
	from, stamp   time.Duration
	last, lastOut int64 // the lead track's latest timestamp, in the timeline and for the viewer

	played   record.Played
	skipping bool // its segment is no news to the viewer
}

// frameGap parts the last timestamp before a jump from the first after it.
const frameGap = 40 * time.Millisecond

// jump goes on from a key frame, with no break in the viewer's timestamps.
func (r *playback) jump(to *place) {
	r.clock += frameGap
	r.wall, r.from, r.stamp, r.out, r.reported = time.Now(), to.Start, to.Media.Stamp, r.clock, time.Time{}
	clock := r.ch.LeadClock()
	r.last, r.lastOut = clock.Ticks(r.stamp), clock.Ticks(r.out)
	r.enter(to)
	r.position.Store(int64(r.sent))
	if r.ch.MPEGTS {
		packets, _ := r.view()
		r.leadIn = packets.LeadIn(r.ch.Lead)
		r.splice(packets)
	}
}

// splice has the timestamps inside MPEG-TS go on without a break too.
func (r *playback) splice(packets record.Packets) {
	o := r.outputs[r.ch.Lead]
	if o == nil {
		return
	}
	var payloads [][]byte
	for offset, pkt := range packets.All() {
		if offset < len(r.leadIn) {
			pkt = r.leadIn[offset:].First()
		}
		if pkt.Track() == r.ch.Lead {
			payloads = append(payloads, pkt.Payload())
		}
	}
	o.splicer.Splice(mpegts.Each(payloads...), frameGap)
}

func (r *playback) finish(rest []byte) (_ []byte, done bool) {
	o := r.outputs[r.ch.Lead]
	for o != nil && o.splicer != nil && !r.skipping && r.pinned && o.splicer.Unfinished() && len(rest) < playout.MaxRest {
		packets, whole := r.view()
		if r.offset = max(r.offset, len(r.leadIn)); r.offset < len(packets) {
			pkt := packets[r.offset:].First()
			r.offset += len(pkt)
			if pkt.Track() == r.ch.Lead {
				rest = o.splicer.Finish(rest, pkt.Payload())
			}
			continue
		}
		next, gone := r.at.feed.timeline.After(r.at.Segment)
		if !whole || next == nil || next.Gap {
			return rest, whole && (gone || next != nil)
		}
		sent := r.sent
		r.enter(r.at.feed.at(next))
		r.sent = sent
	}
	return rest, true
}

func (r *playback) unload() { r.unpin() }

func (r *playback) enter(to *place) {
	pinned := record.Pin(to.Segment)
	r.unpin()
	r.at, r.pinned, r.offset, r.leadIn, r.sent, r.skews = to, pinned, 0, nil, to.Start, to.Media.Skews
	r.p.mu.Lock()
	defer r.p.mu.Unlock()
	r.move(to)
}

func (r *playback) unpin() {
	if r.pinned {
		record.Unpin(r.at.Segment)
		r.pinned = false
	}
}

func (r *playback) view() (record.Packets, bool) {
	if !r.pinned {
		return nil, true
	}
	return r.at.Media.View()
}

func (r *playback) step(ctx context.Context, now time.Time) time.Duration {
	if r.scale < 0 || r.scale > maxFullScale {
		r.playKeyFrame(now)
	} else {
		r.playUntil(ctx, now)
	}
	return sendInterval
}

func (r *playback) due(now time.Time) time.Duration {
	return r.from + time.Duration(float64(now.Sub(r.wall))*r.scale)
}

// playUntil sends what is due.
func (r *playback) playUntil(ctx context.Context, now time.Time) {
	for !r.over && r.err == nil && ctx.Err() == nil {
		packets, whole := r.view()
		// A little ahead, so that the first frame does not wait for the second step.
		for due := r.due(now) + sendInterval/2; !r.skipping && r.offset < len(packets); {
			pkt := packets[r.offset:].First()
			r.over = r.end != 0 && pkt.At() >= r.end && r.startsFrame(packets[:r.offset], pkt)
			if r.over || pkt.At() > due {
				return
			}
			if r.offset < len(r.leadIn) {
				pkt = r.leadIn[r.offset:].First()
			}
			r.emit(pkt)
			r.offset += len(pkt)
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

// startsFrame reports whether the next packet begins a frame of the lead track.
func (r *playback) startsFrame(earlier record.Packets, next record.Packet) bool {
	if next.Track() != r.ch.Lead {
		return false
	}
	last := earlier.LastOf(r.ch.Lead)
	return last == nil || last.Ticks() != next.Ticks()
}

func (r *playback) emit(pkt record.Packet) {
	r.sent = pkt.At()
	o, ticks := r.outputs[pkt.Track()], r.lastOut
	if o == nil {
		return
	}
	// Most packets are of the same picture as the last, and have its timestamp.
	if lead := pkt.Track() == r.ch.Lead; !lead || pkt.Ticks() != r.last {
		clock := r.ch.Clocks[pkt.Track()]
		ticks = pkt.Ticks() - clock.Ticks(r.stamp)
		if !lead && (r.scale != 1 || ticks < 0) {
			return
		}
		ticks = int64(math.Round(float64(ticks) / r.scale))
		r.clock = max(r.clock, r.out+clock.Time(ticks))
		ticks += clock.Ticks(r.out)
		if lead {
			r.last, r.lastOut = pkt.Ticks(), ticks
		}
	}
	if r.offset > 0 || r.at.Start != r.from {
		o.sequence += pkt.Lost()
	}
	r.send(o, pkt, uint32(ticks))
}

// settle returns to normal speed, where fast play has caught up with the live edge.
func (r *playback) settle(now time.Time) {
	// It turns on the last packet sent, so that the rest of that frame keeps its timestamp.
	clock := r.ch.LeadClock()
	r.stamp, r.out = clock.Time(r.last), clock.Time(r.lastOut)
	r.wall, r.from, r.scale, r.reported = now, r.sent, 1, time.Time{}
}

// advance moves on from a segment that has been played, and reports whether play can go on at once.
func (r *playback) advance() bool {
	at, f := r.at, r.at.feed
	r.p.mu.Lock()
	ended, discarded := f.ended, f.discarded
	r.p.mu.Unlock()
	s, gone := f.timeline.After(at.Segment)
	next := f.at(s)
	switch {
	case next == nil && !gone && !ended: // the origin is away
		return false
	case next == nil || !r.pinned: // the timeline has gone from under the viewer, or its feed has ended
		if gone && !discarded && !f.private {
			r.p.warn("evicted", fmt.Sprintf("what a viewer of %s was to watch next has been evicted", shown(r.ch.path)), moreMemory)
		}
		next = r.elsewhere()
		r.over = next == nil || r.end != 0 && next.Start >= r.end
		if r.over {
			return false
		}
	case next.Key && f.private != r.bypasses():
		next = cmp.Or(r.elsewhere(), next)
	}
	if r.pinned && !r.skipping {
		r.played.Add(at.Segment)
	}
	if follows := r.pinned && next.feed == f && next.Number == at.Number+1 && !next.Gap; follows && (!r.skipping || !next.Key) {
		sent := r.sent
		r.enter(next)
		r.sent = sent // in MPEG-TS, next may begin with the last frames of this one
		return true
	}
	r.played.Extend(f.timeline)
	r.skipping = r.played.Covers(next.Segment, r.ch.LeadClock())
	if r.skipping {
		r.enter(next)
	} else {
		r.jump(next)
	}
	return r.skipping
}

// elsewhere returns where to go on other than in the next segment, or nil.
func (r *playback) elsewhere() *place {
	r.flush()
	reached := r.at.Start
	if r.pinned {
		reached = r.at.End()
	}
	next, _ := r.locate(reached+time.Millisecond, "")
	r.p.mu.Lock()
	stuck := next == nil || next.Start < reached && next.feed == r.at.feed || next.feed.endsBy(reached+nearby)
	r.p.mu.Unlock()
	if stuck {
		return r.skipAhead(max(reached, r.at.Start+1)) // a segment of one frame ends where it starts
	}
	return next
}
