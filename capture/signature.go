package capture

import (
	"encoding/binary"

	"slwcache/internal/ppspp"
)

const (
	// weakMatches are asked of a rule that other traffic may meet by chance.
	weakMatches = 3
	// evidenceWindow is the number of payloads within which weak matches add up.
	// Without it any long flow would collect them.
	evidenceWindow = 32
	// openingPayloads is how far into a flow the rules for its opening apply.
	openingPayloads = 8

	maxAckDatagram = 64
	tlsHeaderSize  = 5
	maxTLSRecord   = 1<<14 + 2048
	tsPacketSize   = 188
)

// flowEvidence is the evidence about a flow that has no name yet.
type flowEvidence struct {
	payloads uint32
	matches  [protocolCount]uint8 // in this window
	resemble uint32               // a bit for each protocol whose weak rule was ever met
	channel  [2]uint32            // of PPSPP
	rtp      [2]rtpPosition
	peer     [2]peerEvidence
	stun     bool
}

func (c *flowEvidence) nextPayload() {
	c.payloads++
	if c.payloads%evidenceWindow == 0 {
		c.matches = [protocolCount]uint8{}
	}
}

// weak notes a weak match, and reports whether there are enough.
func (c *flowEvidence) weak(proto protocol, enough uint8) bool {
	c.suspect(proto)
	c.matches[proto]++
	return c.matches[proto] >= enough
}

func (c *flowEvidence) suspect(proto protocol)        { c.resemble |= 1 << proto }
func (c *flowEvidence) resembles(proto protocol) bool { return c.resemble&(1<<proto) != 0 }

func hasText(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

func usesPort(p *Packet, port uint16) bool { return p.Src.Port() == port || p.Dst.Port() == port }

// protocolOfPort names a flow whose content did not.
func protocolOfPort(t Transport, port uint16) protocol {
	if t == UDP {
		if port == 443 {
			return protoQUIC
		}
		return protoOther
	}
	switch port {
	case 443, 465, 636, 853, 993, 995, 8443:
		return protoTLS
	case 80:
		return protoHTTP
	case 554:
		return protoRTSP
	}
	return protoOther
}

func (c *flowEvidence) classifyTCP(from int, p *Packet) protocol {
	c.nextPayload()
	b := p.Payload
	switch {
	case isRTSPText(b):
		return protoRTSP
	case startsHTTPResponse(b) || startsHTTPRequest(b):
		return protoHTTP
	case hasText(b, bitTorrentHandshake):
		return protoBitTorrent
	case c.payloads <= openingPayloads && p.PayloadLength == 46 && hasText(b, "\x11Ace"):
		return protoAceStream
	case c.matchTLS(p):
		return protoTLS
	case c.matchFramedRTP(from, p):
		return protoRTP
	}
	return protoOther
}

func (c *flowEvidence) classifyUDP(from int, p *Packet) protocol {
	c.nextPayload()
	b := p.Payload
	c.stun = c.stun || isSTUN(b)
	switch {
	case isQUIC(b):
		return protoQUIC
	case c.matchPPSPP(from, p):
		return protoPPSPP
	case usesPort(p, 443) && c.payloads > evidenceWindow:
		return protoQUIC
	case min(p.Src.Port(), p.Dst.Port()) < 1024 || usesPort(p, 5353):
		return protoOther // DNS and its like are regular enough to meet weak rules.
	case c.matchMPEGTS(p):
		return protoMPEGTS
	case c.matchRTP(from, b):
		if c.stun {
			return protoSRTP
		}
		return protoRTP
	}
	return c.classifyPeer(from, p)
}

func (c *flowEvidence) matchPPSPP(from int, p *Packet) bool {
	b := p.Payload
	if h, err := ppspp.ParseHello(b); err == nil && h.Version == 1 && h.Has&(ppspp.OptSwarmID|ppspp.OptMethod) != 0 {
		return true
	}
	// An opening that was cut short: channel 0, HANDSHAKE, a channel, both versions.
	if len(b) < p.PayloadLength && hasText(b, "\x00\x00\x00\x00\x00") && len(b) > 9 && hasText(b[9:], "\x00\x01\x01\x01") {
		return true
	}
	if !ppspp.LooksLikeRequest(b) && !looksLikeAck(b) {
		return false
	}
	if id, _ := ppspp.ChannelID(b); id != c.channel[from] {
		c.channel[from] = id
		c.suspect(protoPPSPP)
		return false
	}
	return c.weak(protoPPSPP, weakMatches-1)
}

// looksLikeAck finds a viewer that asked for all it wants before the capture began.
func looksLikeAck(b []byte) bool {
	if id, _ := ppspp.ChannelID(b); id == 0 || len(b) <= ppspp.ChannelIDSize || len(b) > maxAckDatagram {
		return false
	}
	if first := ppspp.Type(b[ppspp.ChannelIDSize]); first != ppspp.Ack && first != ppspp.Have {
		return false
	}
	var room [maxAckDatagram / 8]ppspp.Message
	messages, err := ppspp.Parse(room[:0], b, ppspp.Format{Addressing: ppspp.Chunks32})
	found := false
	for _, m := range messages {
		if m.Type != ppspp.Ack && m.Type != ppspp.Have {
			return false
		}
		found = found || m.Type == ppspp.Ack
	}
	return err == nil && found
}

// matchTLS accepts a hello, a record that fills its segment, or several record headers.
func (c *flowEvidence) matchTLS(p *Packet) bool {
	b := p.Payload
	if len(b) < tlsHeaderSize || b[0] < 20 || b[0] > 23 || b[1] != 3 || b[2] > 4 {
		return false
	}
	size := int(binary.BigEndian.Uint16(b[3:]))
	if size == 0 || size > maxTLSRecord {
		return false
	}
	hello := b[0] == 22 && (hasText(b[tlsHeaderSize:], "\x01\x00") || hasText(b[tlsHeaderSize:], "\x02\x00"))
	return hello || tlsHeaderSize+size == p.PayloadLength || c.weak(protoTLS, weakMatches)
}

// isQUIC looks for a header that names a version.
func isQUIC(b []byte) bool {
	if len(b) < 13 {
		return false
	}
	if b[0]&0x89 == 0x09 { // Google's early header: a version after an 8-byte id.
		return isGoogleVersion(b[9:])
	}
	if b[0]&0x80 == 0 {
		return false
	}
	const version2, drafts, mvfst = 0x6b3343cf, 0xff0000, 0xfaceb0
	v := binary.BigEndian.Uint32(b[1:])
	ietf := v == 1 || v == version2 || v>>8 == drafts || v>>8 == mvfst
	// The id in an opening packet has 8 to 20 bytes (RFC 9000, section 7.2).
	return isGoogleVersion(b[1:]) || ietf && b[0]&0x40 != 0 && b[5] >= 8 && b[5] <= 20
}

func isGoogleVersion(b []byte) bool {
	return (b[0] == 'Q' || b[0] == 'T') && b[1] == '0' && b[2]-'0' <= 9 && b[3]-'0' <= 9
}

func (c *flowEvidence) matchMPEGTS(p *Packet) bool {
	if p.PayloadLength%tsPacketSize != 0 {
		return false
	}
	for at := 0; at < len(p.Payload); at += tsPacketSize {
		if p.Payload[at] != 0x47 {
			c.matches[protoMPEGTS] = 0
			return false
		}
	}
	return len(p.Payload) > 3*tsPacketSize || c.weak(protoMPEGTS, 2*weakMatches)
}

// isSTUN finds the connectivity checks of WebRTC, whose media are always encrypted.
func isSTUN(b []byte) bool { return len(b) >= 20 && b[0] < 4 && hasText(b[4:], "\x21\x12\xa4\x42") }
