// Package record puts the RTP packets of a feed's sessions on a timeline, cut at
// key frames, and reads them back. It does no network I/O.
package record

import (
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/pion/rtp"

	"slwcache/internal/cache"
	"slwcache/internal/media/keyframe"
	"slwcache/internal/timeline"
)

const (
	// PeerSlack is how far two nodes' positions for one packet may differ.
	PeerSlack = time.Second

	maxEarly     = 4096             // packets that come before the origin's answer to PLAY
	maxUndecided = 256              // packets that wait to be known as a key frame's or not
	maxSkew      = 15 * time.Second // between two tracks; an origin that reports more is not believed

	// A segment ends at the next key frame, or else at this size or length.
	maxSegmentBytes = 1 << 20
	maxSegment      = 4 * time.Second
	minSegment      = 100 * time.Millisecond // key frames closer than this share a segment
	plainSegment    = time.Second            // where any frame will do to begin with
)

// ErrMalformed says that a peer's packets cannot be read.
var ErrMalformed = errors.New("malformed packets")

// Config sets up a Recorder.
type Config struct {
	Tracks
	Timeline *Timeline
	Account  *cache.Account
	Worth    cache.Worth // up to which a new segment may evict
	Splices  bool        // whether each session is to go on with the very packet at which the last ended
	// OnBegin follows each segment's beginning. OnClose follows its end, with its bytes
	// of RTP, and the reason if they could not be stored. Neither may call the recorder.
	OnBegin func()
	OnClose func(s *Segment, bytes int, err error)
}

// Recorder records one session after another. It is safe for concurrent use.
type Recorder struct {
	cfg Config

	mu      sync.Mutex
	session session
	reached time.Duration // the latest position
	ended   time.Duration // where the last session did
	keyed   int64         // the timestamp of the last key frame
	open    *Segment
	group   []*Segment // from the last key frame on, and pinned
	count   int
}

// session is what a Recorder knows of its present source.
type session struct {
	relayed bool // it is with a peer
	begun   bool
	early   []arrival
	start   time.Duration // 0 is now
	behind  time.Duration // from a packet's position to its arrival
	placed  bool          // whether behind is known

	picture   picture
	splice    *splice
	clocks    []trackClock
	sequences []uint16 // made up for a peer's packets, as the peer may have joined several sessions' own
	detect    keyframe.Detector
	undecided Packets
	waiting   int    // packets in undecided
	marks     []mark // of those
}

// trackClock extends a track's timestamps, and ties them to its first packet's position.
type trackClock struct {
	known    bool
	stamp    uint32
	sequence uint16
	ticks    int64
	offset   time.Duration // from the timestamps to the origin's clock; 0 if not known
}

// New returns a recorder, which must be closed.
func New(cfg Config) *Recorder { return &Recorder{cfg: cfg} }

// Close follows the last session's End.
func (r *Recorder) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forgetGroup()
}

// Count is the number of segments begun.
func (r *Recorder) Count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.count
}

// Reset makes ready for a new session, with a peer or the origin.
func (r *Recorder) Reset(relayed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	tracks := len(r.cfg.Clocks)
	r.session = session{relayed: relayed, clocks: make([]trackClock, tracks), sequences: make([]uint16, tracks), detect: r.cfg.detector()}
	if r.cfg.Splices {
		r.session.splice = newSplice(&r.cfg.Tracks, r.group)
	}
}

// Begin says where a session with the origin starts, or 0 for now.
func (r *Recorder) Begin(start time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &r.session
	s.begun, s.start = true, start
	if start != 0 && s.splice == nil {
		s.start = max(start, r.ended) // positions never go back
	}
	for _, a := range s.early {
		r.arrive(a)
	}
	s.early = nil
}

// End follows a session's last packet, and returns the position that the recording has reached.
func (r *Recorder) End() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open != nil {
		r.ended = r.open.End()
		r.turn(nil)
	}
	r.session.begun = false
	return r.ended
}

// Receive takes a packet that came from the origin at a time. The origin sent it at another, which may be unknown.
func (r *Recorder) Receive(track int, pkt *rtp.Packet, at time.Duration, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := arrival{track, pkt.Clone(), at, sent, pkt.Timestamp, pkt.SequenceNumber}
	if s := &r.session; s.begun {
		r.arrive(a)
	} else if len(s.early) < maxEarly {
		s.early = append(s.early, a)
	}
}

// arrive turns the time at which a packet came from the origin into its position.
func (r *Recorder) arrive(a arrival) {
	s := &r.session
	if !s.placed {
		s.behind, s.placed = a.at-cmp.Or(s.start, a.at), true
	}
	a.at -= s.behind
	s.picture.add(&r.cfg.Tracks, a, func(a arrival) {
		r.joinByNumber(a)
		r.admit(a)
	})
}

// Relay takes over a peer's packets, with their segment's skews. Offset turns the peer's positions into ours.
func (r *Recorder) Relay(packets Packets, skews []time.Duration, offset time.Duration) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s := &r.session; len(packets) > 0; {
		if !packets.whole() || len(skews) != len(s.clocks) {
			return ErrMalformed
		}
		p := packets.First()
		a := arrival{track: p.Track(), Packet: &rtp.Packet{}, at: p.At() + offset, stamp: uint32(p.Ticks())}
		if a.track >= len(s.clocks) || a.Unmarshal(p.RTP()) != nil {
			return ErrMalformed
		}
		s.sequences[a.track] += 1 + p.Lost()
		a.sequence, a.sent = s.sequences[a.track], timeline.TimeOf(r.cfg.Clocks[a.track].Time(p.Ticks())+skews[a.track])
		s.picture.add(&r.cfg.Tracks, a, r.admit)
		packets = packets[len(p):]
	}
	return nil
}

// Gap says that the peer's own source was away. What came before is whole.
func (r *Recorder) Gap() {
	r.mu.Lock()
	r.session.picture.release(r.admit)
	r.mu.Unlock()
	r.End()
	r.Reset(true)
}
