package mpegts

import "time"

// Elapsed is how long a clock that wraps takes from one time to another.
func Elapsed(from, to time.Duration) time.Duration { return (to - from + PCRPeriod) % PCRPeriod }

// DecodeTime returns the DTS, or else the PTS, of a picture that begins here.
func (p *Packet) DecodeTime() (time.Duration, bool) {
	_, dts := p.stamps()
	if _, ok := p.Video(); !ok || dts == nil {
		return 0, false
	}
	return time.Duration(readStamp(dts)) * time.Second / clockRate, true
}

// Stuffed reports whether the packet is filled up, as only the last of a PES packet needs to be.
func (p *Packet) Stuffed() bool {
	const flagsAndPCR = 7
	size := int(p[4])
	return p.hasAdaptation() && (size == 0 || p[5] == 0 || size > flagsAndPCR && p[min(4+size, PacketSize-1)] == 0xff)
}
