package rtsp

import (
	"bytes"
	"encoding/binary"
)

// A transport stream (ISO/IEC 13818-1) is made of units of tsSize bytes.
const tsSize, tsSync, tsTableID, tsNullID = 188, 0x47, 0, 0x1fff

func tsID(unit []byte) uint16 { return binary.BigEndian.Uint16(unit[1:]) & tsNullID }

// transportStream finds the random access points of MPEG-TS's video. If it
// finds none, it takes each programme table for one, as suits radio.
type transportStream struct {
	marked, video bool
	flagged       bool // the stream uses the random access indicator
	unmarked      int  // tables seen with no marked point
}

func (t *transportStream) judge(payload []byte) verdict {
	const patience = 80
	table := false
	for ; len(payload) >= tsSize && payload[0] == tsSync; payload = payload[tsSize:] {
		if payload[1]&0x40 == 0 { // no unit starts here
			continue
		}
		table = table || tsID(payload) == tsTableID
		body, random := payload[4:tsSize], false
		if payload[3]&0x20 != 0 {
			random = body[0] > 0 && body[1]&0x40 != 0
			body = body[min(1+int(body[0]), len(body)):]
		}
		if len(body) > 3 && bytes.HasPrefix(body, []byte{0, 0, 1}) && body[3]&0xf0 == 0xe0 {
			if t.video, t.flagged = true, t.flagged || random; random || !t.flagged && opensSequence(body) {
				t.marked = true
				return keyFrame
			}
		}
	}
	switch {
	case table && !t.marked:
		if t.unmarked++; !t.video && t.unmarked > 3 || t.unmarked > patience {
			return keyFrame
		}
		fallthrough
	case table:
		return undecided // a key frame in the next packet needs it
	}
	return otherFrame
}

// opensSequence looks for H.264's SPS, H.265's VPS or MPEG-2's sequence header at the start of a PES packet.
func opensSequence(pes []byte) bool {
	if len(pes) < 9 {
		return false
	}
	video := pes[min(9+int(pes[8]), len(pes)):]
	for _, code := range []string{"\x00\x00\x01\x67", "\x00\x00\x01\x27", "\x00\x00\x01\x40\x01", "\x00\x00\x01\xb3"} {
		if bytes.Contains(video, []byte(code)) {
			return true
		}
	}
	return false
}

// withoutLeadIn returns packets[index] of a chunk of MPEG-TS for a viewer who
// begins with that chunk. The RTP packets that bring the tables and the key frame
// may also hold earlier video, which cannot be decoded and becomes null packets.
func withoutLeadIn(packets []packet, index int) *packet {
	pkt := packets[index]
	for i := range packets[:min(len(packets), maxUndecided)] {
		payload := packets[i].payload()
		for at := 0; packets[i].track == pkt.track && at+tsSize <= len(payload); at += tsSize {
			if unit := payload[at:][:tsSize]; new(transportStream).judge(unit) == keyFrame {
				if index <= i {
					pkt.raw = bytes.Clone(pkt.raw)
					before := pkt.payload()
					if index == i {
						before = before[:at]
					}
					blank(before, tsID(unit))
				}
				return &pkt
			}
		}
	}
	return &pkt
}

// blank turns the units of one stream into null packets.
func blank(payload []byte, id uint16) {
	for ; len(payload) >= tsSize && payload[0] == tsSync; payload = payload[tsSize:] {
		if tsID(payload) == id {
			binary.BigEndian.PutUint16(payload[1:], tsNullID)
			payload[3] = 0x10 // payload only
		}
	}
}
