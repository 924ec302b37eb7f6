// Package keyframe finds the places in a stream at which decoding can begin.
package keyframe

import (
	"bytes"
	"encoding/binary"
)

// Kind is what a packet says about the frame that it is in or leads up to.
type Kind uint8

// The kinds of packet.
const (
	Undecided Kind = iota // parameter sets and the like, which belong to what follows
	Key
	Other
)

// A Detector reads one stream's payloads, in order.
type Detector func(payload []byte) Kind

// h264Unit takes a recovery point for a key frame too: broadcasts often have no other.
func h264Unit(unit []byte) Kind {
	switch kind := unit[0] & 0x1f; {
	case kind == 5, kind == 6 && hasRecoveryPoint(unit[1:]):
		return Key
	case kind >= 1 && kind <= 4, kind >= 10 && kind <= 12: // ends and filler trail a frame
		return Other
	}
	return Undecided
}

// hasRecoveryPoint reads SEI messages (H.264, 7.3.2.3), as far as the first long one.
func hasRecoveryPoint(escaped []byte) bool {
	const recoveryPoint, long = 6, 0xff
	sei := bytes.ReplaceAll(escaped, []byte{0, 0, 3}, []byte{0, 0})
	for ; len(sei) > 2 && sei[0] != long && sei[1] != long; sei = sei[min(2+int(sei[1]), len(sei)):] {
		if sei[0] == recoveryPoint {
			return true
		}
	}
	return false
}

func h265Unit(unit []byte) Kind {
	switch kind := unit[0] >> 1 & 0x3f; {
	case kind >= 16 && kind <= 21:
		return Key
	case kind < 32, kind >= 36 && kind <= 38, kind == 40: // ends, filler and suffix SEI trail a frame
		return Other
	}
	return Undecided
}

// H264 is the Detector for RTP payloads of RFC 6184.
func H264(payload []byte) Kind {
	const aggregate, fragmented = 24, 28
	switch {
	case len(payload) < 2:
		return Undecided
	case payload[0]&0x1f == aggregate:
		return firstDecided(payload[1:], h264Unit)
	case payload[0]&0x1f == fragmented:
		return fragment(payload[1], h264Unit(payload[1:2]))
	}
	return h264Unit(payload)
}

// H265 is the Detector for RTP payloads of RFC 7798.
func H265(payload []byte) Kind {
	const aggregate, fragmented = 48, 49
	switch {
	case len(payload) < 3:
		return Undecided
	case payload[0]>>1&0x3f == aggregate:
		return firstDecided(payload[2:], h265Unit)
	case payload[0]>>1&0x3f == fragmented:
		return fragment(payload[2], h265Unit([]byte{payload[2] << 1}))
	}
	return h265Unit(payload)
}

// fragment does not take the middle of a key frame for its start.
func fragment(header byte, kind Kind) Kind {
	if kind == Key && header&0x80 == 0 {
		return Other
	}
	return kind
}

func firstDecided(units []byte, unit Detector) Kind {
	for len(units) > 2 {
		end := min(2+int(binary.BigEndian.Uint16(units)), len(units))
		if kind := unit(units[2:max(end, 3)]); kind != Undecided {
			return kind
		}
		units = units[end:]
	}
	return Undecided
}
