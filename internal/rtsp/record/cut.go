package record

import (
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/keyframe"
	"slwcache/internal/timeline"
)

// record adds a packet, and cuts the timeline before it if it begins a key frame.
func (r *Recorder) record(a arrival) {
	s, open := &r.session, r.previous()
	p := r.place(a)
	if p == nil {
		return
	}
	kind, lead := keyframe.Other, a.track == r.cfg.Lead
	anyFrame, fresh := lead && s.detect == nil, open == nil || p.Ticks() != r.keyed
	switch {
	case !lead && s.waiting > 0:
		kind = keyframe.Undecided
	case !lead:
	case !anyFrame:
		kind = s.detect(a.Payload)
	case open == nil || fresh && p.At()-open.Start >= plainSegment:
		kind = keyframe.Key
	}
	if (kind == keyframe.Key || anyFrame) && (fresh || r.cfg.MPEGTS) {
		s.marks = append(s.marks, markOf(a, p.At()))
	}
	switch {
	case kind != keyframe.Key:
	case r.cfg.Pictures && !fresh, // the later slices of a key frame are no place to begin
		open != nil && open.Key && p.At()-open.Start < minSegment,
		open == nil && s.splice != nil && a.at-s.splice.skew <= r.ended: // an earlier session has brought it
		kind = keyframe.Other
	}
	if kind == keyframe.Key || anyFrame {
		r.keyed = p.Ticks()
	}
	s.waiting++
	if kind != keyframe.Undecided || s.waiting >= maxUndecided {
		r.commit(kind == keyframe.Key, p)
	}
}

// place adds a packet to the undecided ones, with its position and extended timestamp, or returns nil.
func (r *Recorder) place(a arrival) Packet {
	s := &r.session
	t, clock, lost := &s.clocks[a.track], r.cfg.Clocks[a.track], uint16(0)
	r.reached = max(r.reached, a.at)
	if !t.known {
		t.known, t.ticks = true, clock.Ticks(a.at)
	} else {
		t.ticks += int64(int32(a.stamp - t.stamp))
		if missing := a.sequence - t.sequence - 1; missing < 1<<10 {
			lost = missing
		}
	}
	t.stamp, t.sequence = a.stamp, a.sequence
	if !a.sent.IsZero() {
		t.offset = timeline.PositionOf(a.sent) - clock.Time(t.ticks)
	}
	before := len(s.undecided)
	packets, ok := s.undecided.add(a.track, a.Packet, r.reached, t.ticks, lost)
	if !ok {
		return nil
	}
	s.undecided = packets
	return Packet(packets[before:])
}

// commit adds the undecided packets, of which p is the last, to the open segment or to a new one.
func (r *Recorder) commit(key bool, p Packet) {
	s := &r.session
	packets, marks, gap := s.undecided, s.marks, r.previous() == nil
	s.undecided, s.waiting, s.marks = s.undecided[:0], 0, nil
	if gap && !key {
		return // nothing before the first key frame can be played
	}
	size := 0
	if r.open != nil {
		size = len(r.open.Media.packets) // only we write it
		if !key && int64(size) < min(maxSegmentBytes, r.cfg.Account.MaxBody()/2) && p.At()-r.open.Start < maxSegment {
			r.open.Media.add(packets, marks)
			r.open.Extend(p.At())
			return
		}
	}
	m := &Media{Stamp: r.cfg.Clocks[p.Track()].Time(p.Ticks()), Skews: r.skews(), Relayed: s.relayed, account: r.cfg.Account, pins: 1}
	m.set(make(Packets, 0, size+size/8+len(packets))) // it is likely to be as long as the last
	m.add(packets, marks)
	r.turn(&Segment{Start: p.At(), Key: key, Gap: gap, Media: m})
	r.remember(r.open)
	r.cfg.OnBegin()
}

// turn stores the open segment, if any, and begins one like next, if any.
func (r *Recorder) turn(next *Segment) {
	if last := r.open; last != nil {
		if next != nil {
			last.Extend(next.Start)
		}
		bytes, err := r.store(last)
		r.cfg.OnClose(last, bytes, err)
		defer last.Media.close() // a reader who gets to its end must find the next
	}
	r.open = nil
	if next != nil {
		r.open = r.cfg.Timeline.Begin(next.Start, next.Key, next.Gap, next.Media)
		r.count++
	}
}

// store closes a segment, and returns its bytes of RTP. One that finds no room takes
// the earlier ones with it, so that nobody plays up to a hole; its readers go on.
func (r *Recorder) store(s *Segment) (bytes int, err error) {
	packets := s.Media.packets
	for _, p := range packets.All() {
		bytes += len(p.RTP())
	}
	s.MediaCost = int64(cap(s.Media.marks)) * markSize
	var body *cache.Body
	body, err = r.cfg.Account.NewBody(int64(len(packets)), r.cfg.Worth)
	if err == nil {
		defer body.Release()
		err = body.Append(packets)
	}
	if err != nil {
		r.cfg.Timeline.Close(s, s.End(), nil)
		r.cfg.Timeline.Forget(s.End())
		return bytes, err
	}
	r.cfg.Timeline.Close(s, s.End(), body)
	return bytes, nil
}

// skews uses the origin's reports to correct what the times of arrival suggested.
func (r *Recorder) skews() []time.Duration {
	clocks := r.session.clocks
	skews, lead := make([]time.Duration, len(clocks)), clocks[r.cfg.Lead].offset
	for i, t := range clocks {
		if t.offset != 0 && lead != 0 && (t.offset-lead).Abs() < maxSkew {
			skews[i] = t.offset - lead
		}
	}
	return skews
}
