package capture

import (
	"bytes"
	"encoding/binary"
)

const bitTorrentHandshake = "\x13BitTorrent protocol"

// peerOpening is a packet that counts once the other side has answered it.
type peerOpening uint8

const (
	ppliveAsk peerOpening = iota + 1
	ppliveAnswer
	ppliveNewer
	pplive94
	sopcastOpen
	sopcastAnswer
)

// peerEvidence is what one side of a flow last sent.
type peerEvidence struct {
	utpID      uint16
	utpSYN     bool
	opening    peerOpening
	sopcastTag byte
}

func (c *flowEvidence) classifyPeer(from int, p *Packet) protocol {
	switch {
	case isDHT(p.Payload) || c.matchUTP(from, p.Payload):
		return protoBitTorrent
	case c.matchPPLive(from, p):
		return protoPPLive
	case c.matchSopCast(from, p):
		return protoSopCast
	case c.matchPPStream(p):
		return protoPPStream
	}
	return protoOther
}

func isDHT(b []byte) bool {
	if !hasText(b, "d1:") && !hasText(b, "d2:ip") {
		return false
	}
	return bytes.Contains(b, []byte("1:ad2:id20:")) || bytes.Contains(b, []byte("1:rd2:id20:"))
}

// matchUTP follows BEP 29: a SYN is answered under its own connection id, and
// after that the ids of the two directions differ by one.
func (c *flowEvidence) matchUTP(from int, b []byte) bool {
	const headerSize, data, state, syn = 20, 0x01, 0x21, 0x41
	if len(b) < headerSize || b[0]&0x0f != 1 || b[0] > syn || b[1] > 2 {
		return false
	}
	c.suspect(protoBitTorrent)
	id, other := binary.BigEndian.Uint16(b[2:]), c.peer[1-from]
	steady := id == c.peer[from].utpID
	c.peer[from].utpID, c.peer[from].utpSYN = id, b[0] == syn
	switch {
	case b[0] == data && hasText(b[headerSize:], bitTorrentHandshake):
		return true
	case b[0] == state && other.utpSYN && id == other.utpID:
		return true
	}
	paired := other.utpID != 0 && (id-other.utpID == 1 || other.utpID-id == 1)
	return steady && paired && c.weak(protoBitTorrent, weakMatches-1)
}

func (c *flowEvidence) matchPPLive(from int, p *Packet) bool {
	own, other := &c.peer[from].opening, &c.peer[1-from].opening
	var matched bool
	switch b, size := p.Payload, p.PayloadLength; {
	case hasText(b, "\xe9\x03\x41\x01"):
		*own, matched = ppliveAsk, size == 57 || *other == ppliveAsk || *other == ppliveAnswer
	case hasText(b, "\xe9\x03\x42\x01"):
		*own, matched = ppliveAnswer, *other == ppliveAsk
	case hasText(b, "\x1c\x1c\x32\x01"):
		*own, matched = ppliveNewer, *other == ppliveNewer
	case !usesPort(p, 5041) && !usesPort(p, 8303):
		return false
	case *other == pplive94 && (size == 94 || size == 49):
		*other = 0
		return c.weak(protoPPLive, weakMatches-1)
	case size == 94:
		*own = pplive94
		return false
	default:
		return false
	}
	c.suspect(protoPPLive)
	return matched
}

func (c *flowEvidence) matchSopCast(from int, p *Packet) bool {
	b, size := p.Payload, p.PayloadLength
	if len(b) < 4 {
		return false
	}
	own, other := &c.peer[from], c.peer[1-from]
	switch {
	case size == 52 && hasText(b, "\xff\xff\x01"):
		c.suspect(protoSopCast)
		own.opening, own.sopcastTag = sopcastOpen, b[3]
		if len(b) > 8 && hasText(b[8:], "\x02\xff\x00\x2c\x00\x00\x00") {
			return true
		}
		return (other.opening == sopcastOpen || other.opening == sopcastAnswer) && other.sopcastTag == b[3]
	case b[0] == 0 && (size == 80 && b[2] == 2 || size == 60 && b[2] == 1):
		own.opening, own.sopcastTag = sopcastAnswer, b[3]
		return other.opening == sopcastOpen && other.sopcastTag == b[3]
	}
	return false
}

func (c *flowEvidence) matchPPStream(p *Packet) bool {
	b, size := p.Payload, p.PayloadLength
	if len(b) < 5 {
		return false
	}
	if c.payloads <= openingPayloads && size >= 121 && size <= 299 && bytes.Contains(b, []byte("PPStream")) {
		return true
	}
	spare := size - int(binary.LittleEndian.Uint16(b))
	control := (spare == 0 || spare == 4 || spare == 6) && (b[2] == 0x43 || b[2] == 0x44 || b[2] == 0x55)
	peer := size > 17 && (b[1] == 0x80 || b[1] == 0x84) && b[3] == b[4]
	if !control && !peer {
		c.matches[protoPPStream] = 0 // The matches have to come in a row.
		return false
	}
	return control && usesPort(p, 17788) || c.weak(protoPPStream, weakMatches)
}
