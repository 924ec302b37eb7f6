package rtsp

import (
	"cmp"
	"sync"
	"time"

	"github.com/pion/rtp"
)

// recorder puts a feed's packets on the channel's time line, and cuts them into chunks.
type recorder struct {
	feed *feed

	mu        sync.Mutex
	begun     bool
	early     []arrival
	picture   picture       // from the origin
	start     time.Duration // of the session; 0 is now
	behind    time.Duration // from a packet's position to its arrival
	ended     time.Duration // where the last session did
	placed    bool          // whether behind is known
	tracks    []trackClock
	judge     judge
	judged    int64 // the timestamp of the last key frame
	undecided []packet
	marks     []mark // of the undecided packets
	slab      []byte
	open      *chunk
	serial    int

	// For a feed that changes its source, in a cluster.
	relayed bool          // whether the session is with a neighbour
	reached time.Duration // the latest position
	group   []*chunk      // from the last key frame on
	splice  *splice
}

// trackClock extends a track's timestamps, and ties them to its first packet's position.
type trackClock struct {
	known    bool
	stamp    uint32
	sequence uint16
	ticks    int64
	offset   time.Duration // from the timestamps to the origin's clock; 0 if not known
}

// reset makes ready for a new session.
func (r *recorder) reset(relayed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ch := r.feed.ch
	r.picture = picture{}
	r.begun, r.placed, r.early, r.undecided, r.marks, r.relayed = false, false, nil, nil, nil, relayed
	if r.tracks, r.judge = make([]trackClock, len(ch.clocks)), judgeOf(ch.leadFormat); r.feed.p.cfg.Neighbours != nil {
		r.splice = newSplice(ch, r.group)
	}
}

// relay takes a neighbour's packets, which come with their positions.
func (r *recorder) relay(packets []arrival) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, a := range packets {
		r.admit(a)
	}
}

// begin says where the session starts, or 0 for now.
func (r *recorder) begin(start time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.begun, r.start = true, start; start != 0 && r.splice == nil {
		r.start = max(start, r.ended) // positions never go back
	}
	for _, a := range r.early {
		r.arrive(a)
	}
	r.early = nil
}

// end follows a session's last packet.
func (r *recorder) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open != nil {
		r.ended = r.open.end
	}
	r.feed.turn(r.open, nil)
	r.open, r.begun = nil, false
}

func (r *recorder) receive(track int, pkt *rtp.Packet, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if a := (arrival{track, pkt.Clone(), r.feed.p.now(), sent, pkt.Timestamp, pkt.SequenceNumber}); r.begun {
		r.arrive(a)
	} else if len(r.early) < maxEarly {
		r.early = append(r.early, a)
	}
}

// arrive turns the time at which a packet came from the origin into its position.
func (r *recorder) arrive(a arrival) {
	if !r.placed {
		r.behind = a.at - cmp.Or(r.start, a.at)
	}
	r.placed = true
	a.at -= r.behind
	r.picture.add(r.feed.ch, a, func(whole []arrival) {
		for _, a := range whole {
			r.joinByNumber(a)
			r.admit(a)
		}
	})
}

func (r *recorder) record(a arrival) {
	pkt, ok := r.place(a)
	if !ok {
		return
	}
	v, open := otherFrame, r.previous()
	switch ch := r.feed.ch; {
	case a.track != ch.lead && len(r.undecided) > 0:
		v = undecided
	case a.track != ch.lead:
	case r.judge != nil:
		v = r.judge(a.Payload)
	case open == nil || pkt.ticks != r.judged && pkt.at-open.at >= chunkLength/2:
		v = keyFrame
	}
	if opens := v == keyFrame || r.judge == nil && a.track == r.feed.ch.lead; opens && (open == nil || pkt.ticks != r.judged || !r.feed.ch.tricks && r.judge != nil) {
		r.marks = append(r.marks, markOf(a, pkt.at))
	}
	// The later slices of a key frame are no place to begin.
	if v == keyFrame && open != nil && (r.feed.ch.tricks && pkt.ticks == r.judged || open.key && pkt.at-open.at < leastChunk) {
		v = otherFrame
	}
	if v == keyFrame && open == nil && r.splice != nil && a.at-r.splice.skew <= r.ended {
		v = otherFrame // an earlier session has brought it
	}
	if v == keyFrame || r.judge == nil && a.track == r.feed.ch.lead {
		r.judged = pkt.ticks
	}
	if r.undecided = append(r.undecided, pkt); v != undecided || len(r.undecided) >= maxUndecided {
		r.commit(v == keyFrame, pkt)
	}
}

// place copies a packet, with its position and extended timestamp.
func (r *recorder) place(a arrival) (packet, bool) {
	t, clock := &r.tracks[a.track], r.feed.ch.clocks[a.track]
	r.reached = max(r.reached, a.at)
	pkt := packet{at: r.reached, track: uint8(a.track)}
	if !t.known {
		t.known, t.ticks = true, toTicks(a.at, clock)
	} else {
		t.ticks += int64(int32(a.stamp - t.stamp))
		if missing := a.sequence - t.sequence - 1; missing < 1<<10 {
			pkt.lost = missing
		}
	}
	t.stamp, t.sequence, pkt.ticks = a.stamp, a.sequence, t.ticks
	if !a.sent.IsZero() {
		t.offset = positionOf(a.sent) - fromTicks(t.ticks, clock)
	}
	size := a.MarshalSize()
	if len(r.slab) < size {
		r.slab = make([]byte, max(size, slabBytes))
	}
	pkt.raw, r.slab = r.slab[:size:size], r.slab[size:]
	_, err := a.MarshalTo(pkt.raw)
	return pkt, err == nil
}

// commit adds the waiting packets, the last of which is pkt, to the open chunk or to a new one.
func (r *recorder) commit(key bool, pkt packet) {
	f, waiting, marks := r.feed, r.undecided, r.marks
	r.undecided, r.marks = r.undecided[:0], nil
	gap := r.previous() == nil
	if gap && !key {
		return // nothing before the first key frame can be played
	}
	c := r.open
	if key || c == nil || c.size >= chunkBytes || pkt.at-c.at >= 2*chunkLength {
		r.serial++
		c = &chunk{
			feed: f, serial: r.serial, at: pkt.at, stamp: fromTicks(pkt.ticks, f.ch.clocks[pkt.track]),
			skews: r.skews(), key: key, gap: gap, relayed: r.relayed,
		}
	}
	f.mu.Lock()
	c.packets, c.marks, c.end = append(c.packets, waiting...), append(c.marks, marks...), pkt.at
	for _, w := range waiting {
		c.size += int64(len(w.raw)) + packetCost
	}
	f.mu.Unlock()
	if c != r.open {
		f.turn(r.open, c)
		if r.open = c; f.p.cfg.Neighbours != nil {
			r.remember(c)
		}
	}
}

// skews uses the origin's reports to correct what the times of arrival suggested.
func (r *recorder) skews() []time.Duration {
	skews, lead := make([]time.Duration, len(r.tracks)), r.tracks[r.feed.ch.lead].offset
	for i, t := range r.tracks {
		if t.offset != 0 && lead != 0 && (t.offset-lead).Abs() < originSlack {
			skews[i] = t.offset - lead
		}
	}
	return skews
}
