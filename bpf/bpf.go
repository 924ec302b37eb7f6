// Package bpf is the gateway's kernel path: two tc programs on each LAN
// interface, their loader, and the ring and packet socket through which the
// engine sees and sends datagrams. It works on Linux only.
//
// The programs answer requests for pieces that the store holds, hand the other
// requests of known flows to the engine, and pass everything else unchanged.
// They pass everything once the engine stops calling Beat.
package bpf

import (
	"errors"
	"net/netip"

	"slwcache/pieces"
)

// Errors of Open, for errors.Is.
var (
	ErrPrivileges  = errors.New("not enough privileges")
	ErrNoInterface = errors.New("no usable interface")
	ErrOldKernel   = errors.New("the kernel is too old")
	ErrBusy        = errors.New("the interface is in use")
)

// DefaultRingBytes is the usual size of the ring that carries events.
const DefaultRingBytes = 4 << 20

const (
	defaultMaxFlows = 16384
	maxInterfaces   = 64 // of a Path or a Steering
)

// Options configure a Path.
type Options struct {
	Memory    int64 // bytes for slots and index
	MaxFlows  int   // 0: 16,384
	Answer    bool  // false leaves the answering code out, and Answer acts as Divert
	RingBytes int   // a power of two; 0: DefaultRingBytes
	Legacy    bool  // attach with clsact even where TCX exists
}

// Interface is a LAN interface as it was last seen.
type Interface struct {
	Name  string
	Index int // 0 while the programs are not on it
	MTU   int
	Up    bool  // and with a carrier
	Err   error // why Index is 0
}

// Mode says what the kernel does with a flow's datagrams.
type Mode uint8

// The modes. Both copy both directions to the engine.
const (
	Divert Mode = iota // take datagrams with a REQUEST
	Answer             // answer hits; take datagrams with a REQUEST left over
)

// Flow is one PPSPP channel between a viewer on the LAN and a peer outside.
type Flow struct {
	Interface, MTU   int // the index and MTU of the one that the viewer is on
	Viewer, Peer     netip.AddrPort
	VLAN             [2]uint16 // ids, outer first
	ViewerID, PeerID uint32    // the channel id that each chose; 0: not known yet
	Cookie           uint32    // non-zero; comes back in events
	Channel          pieces.Channel
	Addressing       uint8 // handshake option 6

	HashSize, SigSize, ChunkSize int

	Mode Mode
}

// Tag is a VLAN tag; its Type is 0 if there is none.
type Tag = struct{ Type, Control uint16 }

// Event is a datagram that the kernel copied or took. It and its Frame are
// valid only during the call that hands it over.
type Event struct {
	Interface int // its index
	FromLAN   bool
	Taken     bool   // dropped by the kernel: the engine must send on what remains
	Cookie    uint32 // 0: unknown flow
	Frame     []byte // as it came; its UDP checksum may be unfinished
	Tag       Tag    // the outer tag, if it was not in the frame

	PayloadOffset, PayloadLen int
	SegmentSize               int // non-zero: the payload is several datagrams of this size

	// Served has bit i set if the kernel answered the i-th piece asked for,
	// counting through the datagram's REQUESTs in order.
	Served [2]uint64
	// Searched says that the kernel looked for the pieces that Served covers.
	Searched bool
}

// Counters count since Open.
type Counters struct {
	RingFull   uint64 // events lost; their datagrams passed
	Answered   uint64 // pieces that the kernel sent
	Torn       uint64 // slots that changed while being read, and became misses
	Split      uint64 // coalesced packets split into their datagrams
	SendFailed uint64 // frames that the interface or the packet socket refused
}
