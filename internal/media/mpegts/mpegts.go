// Package mpegts reads and edits the packets of a transport stream (ISO/IEC 13818-1) in place.
package mpegts

import (
	"bytes"
	"encoding/binary"
	"iter"
)

const (
	// PacketSize is the length of every packet.
	PacketSize = 188
	// PAT is the PID of the table of programmes.
	PAT = 0

	syncByte = 0x47
	nullPID  = 0x1fff
)

// Packet is one transport packet.
type Packet [PacketSize]byte

// Packets yields the packets at the start of data with their offsets, up to the first that is cut short or out of step.
func Packets(data []byte) iter.Seq2[int, *Packet] {
	return func(yield func(int, *Packet) bool) {
		for at := 0; at+PacketSize <= len(data) && data[at] == syncByte; at += PacketSize {
			if !yield(at, (*Packet)(data[at:])) {
				return
			}
		}
	}
}

// PID names the stream that the packet belongs to.
func (p *Packet) PID() uint16 { return binary.BigEndian.Uint16(p[1:]) & nullPID }

// StartsUnit reports whether a table or a PES packet begins here.
func (p *Packet) StartsUnit() bool { return p[1]&0x40 != 0 }

func (p *Packet) hasAdaptation() bool { return p[3]&0x20 != 0 }

// RandomAccess reports whether the packet is marked as a place to begin decoding.
func (p *Packet) RandomAccess() bool { return p.hasAdaptation() && p[4] > 0 && p[5]&0x40 != 0 }

// Video returns the first bytes of a PES packet's content, if one of video begins here.
func (p *Packet) Video() (content []byte, ok bool) {
	pes := p[4:]
	if p.hasAdaptation() {
		pes = pes[min(1+int(pes[0]), len(pes)):]
	}
	switch {
	case !p.StartsUnit() || len(pes) < 4 || !bytes.HasPrefix(pes, []byte{0, 0, 1}) || pes[3]&0xf0 != 0xe0:
		return nil, false
	case len(pes) < 9:
		return nil, true
	}
	return pes[min(9+int(pes[8]), len(pes)):], true
}

// Blank turns the packets of one stream into null packets.
func Blank(data []byte, pid uint16) {
	for _, p := range Packets(data) {
		if p.PID() == pid {
			binary.BigEndian.PutUint16(p[1:], nullPID)
			p[3] = 0x10 // payload only
		}
	}
}
