package mpegts

import (
	"encoding/binary"
	"time"
)

// Elapsed is how long a clock that wraps takes from one time to another.
func Elapsed(from, to time.Duration) time.Duration { return (to - from + PCRPeriod) % PCRPeriod }

// DecodeTime returns the DTS, or else the PTS, of a picture that begins here.
func (p *Packet) DecodeTime() (time.Duration, bool) {
	const stampBytes, firstStamp = 5, 9
	pes := p.Payload()
	if _, ok := p.Video(); !ok || p.Scrambled() || len(pes) < firstStamp+2*stampBytes || pes[7]&0x80 == 0 {
		return 0, false
	}
	f := pes[firstStamp+stampBytes*(pes[7]>>6&1):]
	ticks := uint64(f[0]>>1&7)<<30 | uint64(binary.BigEndian.Uint16(f[1:])>>1)<<15 | uint64(binary.BigEndian.Uint16(f[3:])>>1)
	return time.Duration(ticks) * time.Second / 90_000, true
}

// Stuffed reports whether the packet is filled up, as only the last of a PES packet needs to be.
func (p *Packet) Stuffed() bool {
	const flagsAndPCR = 7
	size := int(p[4])
	return p.hasAdaptation() && (size == 0 || p[5] == 0 || size > flagsAndPCR && p[min(4+size, PacketSize-1)] == 0xff)
}
