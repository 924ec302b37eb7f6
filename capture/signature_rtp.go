package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"strconv"
)

const (
	rtpHeaderSize = 12
	// maxRTPGap is how far a sequence number may advance between two matches.
	maxRTPGap = 256
	// interleavedHeaderSize covers "$", a channel and a length (RFC 2326, section 10.12).
	interleavedHeaderSize = 4
)

// rtpPosition is the last packet of the source that is being followed.
type rtpPosition struct {
	source uint32
	number uint16
	misses uint8 // packets of other sources since
	set    bool
}

func isRTSPText(b []byte) bool {
	if hasText(b, "RTSP/1.0 ") || hasText(b, "RTSP/2.0 ") {
		return true
	}
	target := afterMethod(b)
	return hasText(target, "rtsp://") || hasText(target, "* RTSP/")
}

// matchRTP asks for several packets of one source, with rising numbers unless they are RTCP.
func (c *flowEvidence) matchRTP(from int, b []byte) bool {
	if len(b) < 8 || b[0]>>6 != 2 {
		return false
	}
	control := b[1] >= 200 && b[1] <= 207
	next := rtpPosition{number: binary.BigEndian.Uint16(b[2:]), set: true}
	switch {
	case control && 4+4*int(next.number) <= len(b):
		next.source = binary.BigEndian.Uint32(b[4:])
	case !control && len(b) >= rtpHeaderSize:
		next.source = binary.BigEndian.Uint32(b[8:])
	default:
		return false
	}
	c.suspect(protoRTP)
	last := &c.rtp[from]
	same := last.set && last.source == next.source
	if !same && last.set && last.misses < weakMatches {
		last.misses++ // Sound and picture may share the flow.
		return false
	}
	step := next.number - last.number
	*last = next
	return same && (control || step > 0 && step <= maxRTPGap) && c.weak(protoRTP, weakMatches)
}

// matchFramedRTP finds RTP over TCP, as RTSP or RFC 4571 frames it.
func (c *flowEvidence) matchFramedRTP(from int, p *Packet) bool {
	b := p.Payload
	if startsInterleaved(b) {
		return c.matchRTP(from, b[interleavedHeaderSize:])
	}
	return len(b) > 2 && 2+int(binary.BigEndian.Uint16(b)) <= p.PayloadLength && c.matchRTP(from, b[2:])
}

func startsInterleaved(b []byte) bool {
	return len(b) > interleavedHeaderSize && b[0] == '$' && b[interleavedHeaderSize]>>6 == 2
}

// readRTSP notes where a session's media go: into the connection, or to the ports that SETUP names.
func (s *Survey) readRTSP(f *surveyFlow, p *Packet) {
	if !isRTSPText(p.Payload) {
		f.interleaved = f.interleaved || startsInterleaved(p.Payload)
		return
	}
	client, server := p.Src.Addr(), p.Dst.Addr()
	if hasText(p.Payload, "RTSP/") {
		client, server = server, client
	}
	s.expectRTP(client, p.Payload, "client_port=")
	s.expectRTP(server, p.Payload, "server_port=")
}

func (s *Survey) expectRTP(addr netip.Addr, message []byte, parameter string) {
	_, rest, found := bytes.Cut(message, []byte(parameter))
	if !found {
		return
	}
	digits := rest[:len(rest)-len(bytes.TrimLeft(rest, "0123456789"))]
	port, err := strconv.ParseUint(string(digits), 10, 16)
	if err != nil {
		return
	}
	for _, port := range [...]uint16{uint16(port), uint16(port) + 1} { // RTP and RTCP
		*s.known.use(surveyEndOf(netip.AddrPortFrom(addr, port)), s.now) = protoRTP
	}
}
