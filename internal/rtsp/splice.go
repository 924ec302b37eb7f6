package rtsp

import (
	"slices"
	"time"

	"github.com/pion/rtp"
)

// splice finds the last group of pictures that a feed has recorded in what a
// new session brings, so that the feed goes on with the very next packet. It
// compares payloads, as an origin may number each session's packets afresh.
type splice struct {
	at     time.Duration // of the group
	group  [][]packet    // by track
	rest   [][]packet    // what has yet to come again; nil until the group seems to begin
	held   []arrival     // the lead track's packets that have matched
	fresh  []arrival     // new packets of other tracks, which came before the lead track's end
	joined bool
	// A neighbour that has proved to hold the group says how much later its positions are.
	proved bool
	skew   time.Duration
}

// newSplice returns nil if there is nothing to join.
func newSplice(ch *channel, chunks []*chunk) *splice {
	group := make([][]packet, len(ch.clocks))
	for _, c := range chunks {
		packets, _ := c.view()
		for _, pkt := range packets {
			group[pkt.track] = append(group[pkt.track], pkt)
		}
	}
	if len(group[ch.lead]) == 0 {
		return nil
	}
	return &splice{at: chunks[0].at, group: group}
}

// admit records a packet unless the feed has it already.
func (r *recorder) admit(a arrival) {
	s, lead := r.splice, r.feed.ch.lead
	if s != nil && s.rest == nil && a.track == lead && (s.proved || a.at > s.at-spliceSlack && a.at < r.ended+nearby) && a.repeats(s.group[lead][0]) {
		s.rest = slices.Clone(s.group)
	}
	switch {
	case s == nil || s.rest == nil:
		r.record(a)
	case a.track != lead || s.joined:
		r.admitOther(a)
	case a.repeats(s.rest[lead][0]):
		r.match(a, 0)
		a.Packet = a.Clone()
		if s.held = append(s.held, a); len(s.rest[lead]) == 0 {
			s.joined, s.group, s.held = true, nil, nil
			for _, a := range s.fresh {
				r.record(a)
			}
			s.fresh = nil
		}
	default: // another group that begins alike, as with the same parameter sets
		held := s.held
		s.rest, s.held, s.fresh = nil, nil, nil
		clear(r.tracks)
		for _, a := range held {
			r.record(a)
		}
		r.admit(a)
	}
}

// joinByNumber is for an origin that repeats nothing, but gives all sessions the
// same numbers: these may show that no packet has been missed.
func (r *recorder) joinByNumber(a arrival) {
	s, ch := r.splice, r.feed.ch
	if s == nil || s.rest != nil || a.track != ch.lead || r.tracks[a.track].known {
		return
	}
	tracks := make([]trackClock, len(s.group))
	for track, packets := range s.group {
		var h rtp.Header
		if len(packets) == 0 {
			continue
		}
		last := packets[len(packets)-1]
		_, _ = h.Unmarshal(last.raw) // we have marshalled it
		step := fromTicks(int64(int32(a.Timestamp-h.Timestamp)), ch.clocks[track])
		if track == ch.lead && (a.SSRC != h.SSRC || a.SequenceNumber != h.SequenceNumber+1 || step.Abs() > originTimeout) {
			return
		}
		tracks[track] = trackClock{known: true, stamp: h.Timestamp, sequence: h.SequenceNumber, ticks: last.ticks}
	}
	r.tracks, s.rest, s.joined = tracks, make([][]packet, len(tracks)), true
}

// admitOther allows for tracks that two sessions interleave differently.
func (r *recorder) admitOther(a arrival) {
	s := r.splice
	switch i := slices.IndexFunc(s.rest[a.track], a.repeats); {
	case i >= 0:
		r.match(a, i)
	case s.joined:
		s.rest[a.track] = nil
		r.record(a)
	case len(s.rest[a.track]) == 0 && len(s.fresh) < maxEarly:
		a.Packet = a.Clone()
		s.fresh = append(s.fresh, a)
	}
}

// match ties the session's numbers for a track to those of a packet that is recorded.
func (r *recorder) match(a arrival, i int) {
	rest := &r.splice.rest[a.track]
	r.tracks[a.track] = trackClock{known: true, stamp: a.stamp, sequence: a.sequence, ticks: (*rest)[i].ticks}
	*rest = (*rest)[i+1:]
}

// previous returns the chunk that the next packet follows without a gap, or nil.
func (r *recorder) previous() *chunk {
	if r.open == nil && r.splice != nil && r.splice.joined {
		return r.group[len(r.group)-1]
	}
	return r.open
}

// remember notes a new chunk, for the next session's splice.
func (r *recorder) remember(c *chunk) {
	if c.key || len(r.group) >= maxSpliced {
		r.group = nil
	}
	if r.group = append(r.group, c); r.splice != nil && (c.gap || c.at-r.splice.skew > r.ended+nearby) {
		r.splice = nil
	}
}

// expect takes a neighbour's word on the proof that it was sent.
func (r *recorder) expect(answer reply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.splice != nil {
		r.splice.proved, r.splice.skew = answer.Proved, answer.Skew
	}
}

// lastGroup returns where the last group of pictures begins, or 0.
func (r *recorder) lastGroup() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.group) == 0 {
		return 0
	}
	return r.group[0].at
}
