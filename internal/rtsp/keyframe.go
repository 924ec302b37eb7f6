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

func h264Unit(header byte) verdict {
	switch kind := header & 0x1f; {
	case kind == 5:
		return keyFrame
	case kind >= 1 && kind <= 4:
		return otherFrame
	}
	return undecided
}

func h265Unit(header byte) verdict {
	switch kind := header >> 1 & 0x3f; {
	case kind >= 16 && kind <= 21:
		return keyFrame
	case kind < 32:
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
		return judgeFragment(payload[1], h264Unit(payload[1]))
	}
	return h264Unit(payload[0])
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
		return judgeFragment(payload[2], h265Unit(payload[2]<<1))
	}
	return h265Unit(payload[0])
}

// judgeFragment does not take the middle of a key frame for its start.
func judgeFragment(header byte, v verdict) verdict {
	if v == keyFrame && header&0x80 == 0 {
		return otherFrame
	}
	return v
}

func judgeUnits(units []byte, unit func(header byte) verdict) verdict {
	for len(units) > 2 {
		if v := unit(units[2]); v != undecided {
			return v
		}
		units = units[min(2+int(binary.BigEndian.Uint16(units)), len(units)):]
	}
	return undecided
}

// transportStream finds the random access points of MPEG-TS's video. Until it
// has seen one marked, it takes each programme table for one, as suits radio.
type transportStream struct {
	marked, video bool
	unmarked      int // tables seen with no marked point
}

func (t *transportStream) judge(payload []byte) verdict {
	const size, patience = 188, 20
	table := false
	for ; len(payload) >= size && payload[0] == 0x47; payload = payload[size:] {
		if payload[1]&0x40 == 0 { // no unit starts here
			continue
		}
		table = table || binary.BigEndian.Uint16(payload[1:])&0x1fff == 0
		body, random := payload[4:size], false
		if payload[3]&0x20 != 0 {
			random = body[0] > 0 && body[1]&0x40 != 0
			body = body[min(1+int(body[0]), len(body)):]
		}
		if len(body) > 3 && bytes.HasPrefix(body, []byte{0, 0, 1}) && body[3]&0xf0 == 0xe0 {
			if t.video = true; random {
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
