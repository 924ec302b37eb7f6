package mpegts

import (
	"encoding/binary"
	"time"
)

// FirstStreamPID is the lowest that no standard's table has.
const FirstStreamPID = 0x20

// Sync returns the offset from which so many packets begin in step, or -1.
func Sync(data []byte, packets int) int {
search:
	for at := 0; at+(packets-1)*PacketSize < len(data); at++ {
		for i := range packets {
			if data[at+i*PacketSize] != syncByte {
				continue search
			}
		}
		return at
	}
	return -1
}

// Null reports whether the packet is only padding.
func (p *Packet) Null() bool { return p.PID() == nullPID }

// Scrambled reports whether the payload is encrypted.
func (p *Packet) Scrambled() bool { return p[3]&0xc0 != 0 }

// Payload is what follows the header and the adaptation field.
func (p *Packet) Payload() []byte {
	switch {
	case p[3]&0x10 == 0:
		return nil
	case p.hasAdaptation():
		return p[min(5+int(p[4]), PacketSize):]
	}
	return p[4:]
}

// PCRPeriod is when the programme clock wraps.
const PCRPeriod = (1 << 33) * time.Second / 90_000

// PCR returns the programme's clock, if the packet tells it.
func (p *Packet) PCR() (clock time.Duration, ok bool) {
	if !p.hasAdaptation() || p[4] < 7 || p[5]&0x10 == 0 {
		return 0, false
	}
	ticks := uint64(binary.BigEndian.Uint32(p[6:]))<<1 | uint64(p[10]>>7)
	return time.Duration(ticks) * time.Second / 90_000, true
}
