// Package capture reads packets, decodes them and tells which protocols they carry.
//
// [Open] reads pcap and pcapng files, and [Listen] a live interface. Either gives
// each [Record] to a [Dissector], which makes a [Packet] of it, puts fragments
// together and marks what was recorded twice. A [Survey] sorts those by protocol.
//
// A gateway needs less: a [Decoder] turns one Ethernet frame into a [Datagram],
// and [Datagram.AppendFrame] turns it back.
package capture

import "time"

// Record is one packet as a file or an interface gives it.
type Record struct {
	Time     time.Duration // since 1970
	Data     []byte        // valid until the next record is read
	Length   int           // on the wire; more than len(Data) if the capture cut it short
	LinkType uint16        // as pcap files number them
}

// Source is a capture, in order of time.
type Source interface {
	// Next reads the next record, or returns io.EOF.
	Next(*Record) error
}

// Transport is what an IP packet carries.
type Transport uint8

// The transports that are told apart.
const (
	NotIP Transport = iota // or too short to tell
	OtherIP
	UDP
	TCP
)

// Packet is a decoded record. Its payload is valid until the next is decoded.
type Packet struct {
	Time      time.Duration
	Length    int // of the record, on the wire
	Transport Transport
	// Datagram has the addresses of any IP packet, and the ports and captured
	// payload of UDP and TCP.
	Datagram
	// PayloadLength is the payload's length on the wire.
	PayloadLength int
	Seq           uint32 // of TCP
	SYN, ACK      bool
	FIN, RST      bool
	// Duplicate marks a second recording of a packet that was sent once.
	Duplicate bool
	// Fragment marks a part of an IP packet that does not complete it. The part
	// that does carries the whole payload, and the earlier parts' count and length.
	Fragment                 bool
	Fragments, FragmentBytes int
}

// LiveCounts is what a Live has seen so far.
type LiveCounts struct {
	Packets, Bytes uint64 // read
	// Dropped is the kernel's count of packets that found the ring full.
	Dropped uint64
	// Unsplit counts UDP packets that hold several datagrams of unknown size.
	Unsplit uint64
}
