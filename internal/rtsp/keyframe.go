package rtsp

import (
	"bytes"
	"encoding/binary"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
)

// verdict is what a packet says about the frame that it is in or leads up to.
type verdict uint8

const (
	undecided verdict = iota // parameter sets and the like, which belong to what follows
	keyFrame
	otherFrame
)

// judge reads the lead track's payloads, in order.
type judge func(payload []byte) verdict

const pictureRank = 3

// leadRank says how well a track's key frames divide a channel.
func leadRank(m *description.Media) int {
	switch m.Formats[0].(type) {
	case *format.H264, *format.H265:
		return pictureRank
	case *format.MPEGTS:
		return 2
	}
	if m.Type == description.MediaTypeVideo {
		return 1
	}
	return 0
}

// judgeOf returns nil where any frame will do to begin with.
func judgeOf(f format.Format) judge {
	switch f.(type) {
	case *format.H264:
		return judgeH264
	case *format.H265:
		return judgeH265
	case *format.MPEGTS:
		return new(transportStream).judge
	}
	return nil
}

// h264Unit takes a recovery point for a key frame too: broadcasts often have no other.
func h264Unit(unit []byte) verdict {
	switch kind := unit[0] & 0x1f; {
	case kind == 5, kind == 6 && hasRecoveryPoint(unit[1:]):
		return keyFrame
	case kind >= 1 && kind <= 4, kind >= 10 && kind <= 12: // ends and filler trail a frame
		return otherFrame
	}
	return undecided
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

func h265Unit(unit []byte) verdict {
	switch kind := unit[0] >> 1 & 0x3f; {
	case kind >= 16 && kind <= 21:
		return keyFrame
	case kind < 32, kind >= 36 && kind <= 38, kind == 40: // ends, filler and suffix SEI trail a frame
		return otherFrame
	}
	return undecided
}

// judgeH264 follows RFC 6184.
func judgeH264(payload []byte) verdict {
	const aggregate, fragment = 24, 28
	switch {
	case len(payload) < 2:
		return undecided
	case payload[0]&0x1f == aggregate:
		return judgeUnits(payload[1:], h264Unit)
	case payload[0]&0x1f == fragment:
		return judgeFragment(payload[1], h264Unit(payload[1:2]))
	}
	return h264Unit(payload)
}

// judgeH265 follows RFC 7798.
func judgeH265(payload []byte) verdict {
	const aggregate, fragment = 48, 49
	switch {
	case len(payload) < 3:
		return undecided
	case payload[0]>>1&0x3f == aggregate:
		return judgeUnits(payload[2:], h265Unit)
	case payload[0]>>1&0x3f == fragment:
		return judgeFragment(payload[2], h265Unit([]byte{payload[2] << 1}))
	}
	return h265Unit(payload)
}

// judgeFragment does not take the middle of a key frame for its start.
func judgeFragment(header byte, v verdict) verdict {
	if v == keyFrame && header&0x80 == 0 {
		return otherFrame
	}
	return v
}

func judgeUnits(units []byte, unit judge) verdict {
	for len(units) > 2 {
		end := min(2+int(binary.BigEndian.Uint16(units)), len(units))
		if v := unit(units[2:max(end, 3)]); v != undecided {
			return v
		}
		units = units[end:]
	}
	return undecided
}
