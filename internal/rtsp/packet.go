package rtsp

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/pion/rtp"
)

// packet is an RTP packet as the origin sent it.
type packet struct {
	raw   []byte
	at    time.Duration // its position: when it was broadcast
	ticks int64         // its timestamp, on its track's clock since 1970
	lost  uint16        // packets of its track missing before it
	track uint8
}

// payload returns part of raw, which we have marshalled ourselves.
func (pkt *packet) payload() []byte {
	const padded, extended, sources = 0x20, 0x10, 0x0f
	raw := pkt.raw
	start, end := 12+4*int(raw[0]&sources), len(raw)
	if raw[0]&extended != 0 {
		start += 4 + 4*int(binary.BigEndian.Uint16(raw[start+2:]))
	}
	if raw[0]&padded != 0 {
		end -= int(raw[end-1])
	}
	if start >= end {
		return nil
	}
	return raw[start:end]
}

// arrival is a packet on its way to be recorded.
type arrival struct {
	track int
	*rtp.Packet
	at   time.Duration
	sent time.Time
	// Its numbers in this session. From a neighbour, the packet itself still has the origin's.
	stamp    uint32
	sequence uint16
}

func (a arrival) repeats(pkt packet) bool { return bytes.Equal(a.Payload, pkt.payload()) }
