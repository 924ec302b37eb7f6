package rtsp

import (
	"bytes"
	"encoding/binary"
)

const tsSize, tsSync, tsNullID = 188, 0x47, 0x1fff

// withoutLeadIn returns packets[index] of a chunk of MPEG-TS for a viewer who
// begins with that chunk. The RTP packets that bring the tables and the key frame
// may also hold earlier video, which cannot be decoded and becomes null packets.
func withoutLeadIn(packets []packet, index int) *packet {
	pkt := packets[index]
	for i := range packets[:min(len(packets), maxUndecided)] {
		payload := payloadOf(packets[i].raw)
		for at := 0; packets[i].track == pkt.track && at+tsSize <= len(payload); at += tsSize {
			if unit := payload[at:][:tsSize]; new(transportStream).judge(unit) == keyFrame {
				if index <= i {
					pkt.raw = bytes.Clone(pkt.raw)
					before := payloadOf(pkt.raw)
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

func payloadOf(raw []byte) []byte {
	if raw[0]&0x20 != 0 { // padded
		return nil
	}
	return raw[len(raw)-payloadSize(raw):]
}

func tsID(unit []byte) uint16 { return binary.BigEndian.Uint16(unit[1:]) & tsNullID }

func blank(payload []byte, id uint16) {
	for ; len(payload) >= tsSize && payload[0] == tsSync; payload = payload[tsSize:] {
		if tsID(payload) == id {
			binary.BigEndian.PutUint16(payload[1:], tsNullID)
			payload[3] = 0x10 // payload only
		}
	}
}
