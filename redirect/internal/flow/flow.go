// Package flow is the state that the parts of the engine share: flows, their
// swarms, and the clock. It decides nothing.
package flow

import (
	"encoding/hex"
	"net/netip"
	"time"

	"slwcache/capture"
	"slwcache/internal/front"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// Clock is the time since any fixed moment. It never runs backwards.
type Clock struct{ Now time.Duration }

// Advance moves the clock on to now.
func (c *Clock) Advance(now time.Duration) { c.Now = max(c.Now, now) }

// LAN is one interface with viewers behind it. It outlasts a device that is
// deleted and made again, and so do its flows.
type LAN struct {
	Wire interface {
		ToViewer(*capture.Datagram)
		ToPeer(*capture.Datagram)
	}
	MTU   int
	Index int // of the device; 0 while there is none
}

// Route is a viewer and a peer, as one LAN interface sees them.
type Route struct {
	LAN          *LAN
	Viewer, Peer netip.AddrPort
	VLAN         [2]uint16
}

// Flow is one PPSPP channel between a viewer and a peer, that we can serve, or
// else another gateway's part in a swarm.
type Flow struct {
	Swarm     *Swarm
	Seen      time.Duration
	Unacked   Spans // replies that we sent
	Awaited   Spans // fetches that it owns or waits for
	Parked    Spans // hits held back until its peer is trusted
	Ignored   int32 // runs of replies in a row that the viewer never acknowledged
	Trust     Trust
	Resending bool // it is on the resend timer's list
	Parking   bool // it is on the list of those with parked requests
	Closed    bool
	Moved     bool       // to a new device, so Link is out of date
	Replay    Replay     // nil on a gateway
	Neighbour *Neighbour // nil unless it stands for one

	MustReach  uint64 // the swarm's edge when the flow opened
	Probe      uint64 // the piece asked of the peer as a test
	ProbeUntil time.Duration

	Route
	ViewerID, PeerID uint32       // the channel id that each chose
	Cookie           uint32       // names it in the kernel's events
	Link             capture.Link // of datagrams from the viewer
	IP               capture.IPFields
	Claims           ppspp.Claims
	Forgeries        Bucket
	Asks             []ppspp.Range // requests that are about to go upstream
}

// Piece names piece n of the flow's swarm.
func (f *Flow) Piece(n uint64) pieces.ID { return pieces.ID{Channel: f.Swarm.Channel, Number: n} }

// Counts returns where the flow's requests are counted.
func (f *Flow) Counts() *front.Counts {
	if f.Neighbour != nil {
		return &f.Neighbour.uncounted
	}
	return &f.Swarm.Counts
}

// Trust says what is known of the broadcast that a flow's peer carries.
type Trust uint8

// The levels of trust. Only a trusted flow is answered.
const (
	Unknown     Trust = iota // the peer has announced nothing yet
	Behind                   // it has announced less than we hold
	Unconfirmed              // it must send a piece that we have, or our next one
	Disputed                 // two broadcasts are about, so only a piece that we have will do
	Trusted
)

// Neighbour is another gateway's side of one swarm.
type Neighbour struct {
	Node      string
	Epoch     uint64 // its own, while that is known to be our broadcast; else 0
	Queued    bool   // a message to it is being put together
	Entries   []byte // of that message
	uncounted front.Counts
}

// Replay plays the viewer and peer of a flow in a capture.
type Replay interface {
	Requested(n uint64)
	Supplied(n, size uint64)
	// Acknowledged stands in for the engine's handling of an ACK or a HAVE.
	Acknowledged(ppspp.Range)
	// Filter drops the messages that the peer would not have sent.
	Filter([]ppspp.Message) []ppspp.Message
	// Arrives reports whether the peer would have sent a piece by now.
	Arrives(n uint64, content []byte) bool
}

// Kernel is the copy of the flow table that the tc programs read.
type Kernel interface {
	Set(*Flow) error
	Remove(*Flow)
	Lossy() bool // whether any datagram has escaped the engine
}

// Swarm is one channel of the cache: the flows that can share replies.
type Swarm struct {
	Channel   pieces.Channel
	Params    ppspp.Params
	Counts    front.Counts
	Proofs    *ppspp.Swarm
	Flows     map[*Flow]struct{}
	Left      time.Duration // when a flow last ended
	Signing   Bucket
	Truncated bool // a capture cuts its pieces short, so they are taken unverified

	Edge     uint64        // 1 + the highest piece verified, or 0
	Advanced time.Duration // when Edge last moved

	// A file's last piece may be short.
	ShortPiece uint64
	ShortBy    int

	// In a cluster.
	Epoch      uint64
	Neighbours map[string]*Flow
	Roots      []Root // of the epoch's latest groups
	Height     int    // of a group: it has 1<<Height pieces
}

// Root is the start of a signed group's root hash.
type Root struct {
	Span ppspp.Range
	Hash [16]byte
}

// Name returns the swarm's id in hexadecimal.
func (s *Swarm) Name() string { return hex.EncodeToString([]byte(s.Params.SwarmID)) }

// Group returns the number of the group that holds piece n.
func (s *Swarm) Group(n uint64) uint64 { return n >> s.Height }

// Size returns the bytes of content in a piece that we have verified.
func (s *Swarm) Size(n uint64) uint64 {
	if n == s.ShortPiece {
		return uint64(s.Params.Format.ChunkSize - s.ShortBy)
	}
	return uint64(s.Params.Format.ChunkSize)
}

// Bucket is a leaky bucket that holds time.
type Bucket struct{ emptyAt time.Duration }

// Add pours in a cost.
func (b *Bucket) Add(now, cost time.Duration) { b.emptyAt = max(b.emptyAt, now) + cost }

// Over reports whether it holds more than limit.
func (b *Bucket) Over(now, limit time.Duration) bool { return b.emptyAt-now > limit }
