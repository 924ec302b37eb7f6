package record

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"slwcache/internal/timeline"
)

const (
	maxSpliced = 4                // segments of one group that a splice compares
	maxStep    = 10 * time.Second // in timestamps, between two packets that are joined by their numbers
)

// splice finds the last group of pictures that a feed has recorded in what a
// new session brings, so that the feed goes on with the very next packet. It
// compares payloads, as an origin may number each session's packets afresh.
type splice struct {
	at     time.Duration // of the group
	group  [][]Packet    // by track
	rest   [][]Packet    // what has yet to come again; nil until the group seems to begin
	held   []arrival     // the lead track's packets that have matched
	fresh  []arrival     // new packets of other tracks, which came before the lead track's end
	joined bool
	// A peer that has proved to hold the group says how much later its positions are.
	proved bool
	skew   time.Duration
}

// newSplice returns nil if there is nothing to join.
func newSplice(t *Tracks, segments []*Segment) *splice {
	group := make([][]Packet, len(t.Clocks))
	for _, s := range segments {
		for _, p := range s.Media.packets.All() {
			group[p.Track()] = append(group[p.Track()], p)
		}
	}
	if len(group[t.Lead]) == 0 {
		return nil
	}
	return &splice{at: segments[0].Start, group: group}
}

// admit records a packet unless the feed has it already.
func (r *Recorder) admit(a arrival) {
	s, lead := r.session.splice, r.cfg.Lead
	if s != nil && s.rest == nil && a.track == lead && (s.proved || a.at > s.at-PeerSlack && a.at < r.ended+timeline.Nearby) && a.repeats(s.group[lead][0]) {
		s.rest = slices.Clone(s.group)
	}
	switch {
	case s == nil || s.rest == nil:
		r.record(a)
	case a.track != lead || s.joined:
		r.admitOther(a)
	case a.repeats(s.rest[lead][0]):
		r.match(a, 0)
		s.held = append(s.held, a)
		if len(s.rest[lead]) == 0 {
			s.joined, s.group, s.held = true, nil, nil
			for _, a := range s.fresh {
				r.record(a)
			}
			s.fresh = nil
		}
	default: // another group that begins alike, as with the same parameter sets
		held := s.held
		s.rest, s.held, s.fresh = nil, nil, nil
		clear(r.session.clocks)
		for _, a := range held {
			r.record(a)
		}
		r.admit(a)
	}
}

// joinByNumber is for an origin that repeats nothing, but gives all sessions the
// same numbers: these may show that no packet has been missed.
func (r *Recorder) joinByNumber(a arrival) {
	s := r.session.splice
	if s == nil || s.rest != nil || a.track != r.cfg.Lead || r.session.clocks[a.track].known {
		return
	}
	tracks := make([]trackClock, len(s.group))
	for track, packets := range s.group {
		var h rtp.Header
		if len(packets) == 0 {
			continue
		}
		last := packets[len(packets)-1]
		_, _ = h.Unmarshal(last.RTP()) // we have marshalled it
		step := r.cfg.Clocks[track].Time(int64(int32(a.Timestamp - h.Timestamp)))
		if track == r.cfg.Lead && (a.SSRC != h.SSRC || a.SequenceNumber != h.SequenceNumber+1 || step.Abs() > maxStep) {
			return
		}
		tracks[track] = trackClock{known: true, stamp: h.Timestamp, sequence: h.SequenceNumber, ticks: last.Ticks()}
	}
	r.session.clocks, s.rest, s.joined = tracks, make([][]Packet, len(tracks)), true
}

// admitOther allows for tracks that two sessions interleave differently.
func (r *Recorder) admitOther(a arrival) {
	s := r.session.splice
	switch i := slices.IndexFunc(s.rest[a.track], a.repeats); {
	case i >= 0:
		r.match(a, i)
	case s.joined:
		s.rest[a.track] = nil
		r.record(a)
	case len(s.rest[a.track]) == 0 && len(s.fresh) < maxEarly:
		s.fresh = append(s.fresh, a)
	}
}

// match ties the session's numbers for a track to those of a packet that is recorded.
func (r *Recorder) match(a arrival, i int) {
	rest := &r.session.splice.rest[a.track]
	r.session.clocks[a.track] = trackClock{known: true, stamp: a.stamp, sequence: a.sequence, ticks: (*rest)[i].Ticks()}
	*rest = (*rest)[i+1:]
}

// previous returns the segment that the next packet follows without a gap, or nil.
func (r *Recorder) previous() *Segment {
	if s := r.session.splice; r.open == nil && s != nil && s.joined {
		return r.group[len(r.group)-1]
	}
	return r.open
}

// remember keeps a new segment's pin, for live viewers and for the next session's splice.
func (r *Recorder) remember(next *Segment) {
	if next.Key || len(r.group) >= maxSpliced {
		r.forgetGroup()
	}
	r.group = append(r.group, next)
	if s := r.session.splice; s != nil && (next.Gap || next.Start-s.skew > r.ended+timeline.Nearby) {
		r.session.splice = nil
	}
}

func (r *Recorder) forgetGroup() {
	for _, s := range r.group {
		Unpin(s)
	}
	r.group = nil
}

// Expect takes a peer's word that it holds the last packet, at a position later than ours by skew.
func (r *Recorder) Expect(skew time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.session.splice; s != nil {
		s.proved, s.skew = true, skew
	}
}

// Last returns the lead track's latest packet, or nil, and where its group of pictures begins.
func (r *Recorder) Last() (last Packet, group time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range slices.Backward(r.group) {
		if p := s.Media.packets.LastOf(r.cfg.Lead); p != nil {
			return p, min(r.group[0].Start, p.At())
		}
	}
	return nil, 0
}
