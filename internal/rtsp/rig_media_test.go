package rtsp_test

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
)

const (
	frameTime  = 40 * time.Millisecond
	frameTicks = 3600 // of the 90 kHz clock
	soundTicks = 1920 // of the 48 kHz clock
	group      = 5    // frames from one key frame to the next
	tagSize    = 5    // every payload ends in its frame's number and its place in that frame
)

// codec makes the two payloads of a frame, without their tags.
type codec struct {
	format func() format.Format
	frame  func(key bool, fill []byte) [2][]byte
	group  int
}

func longGroups(frames int) codec { return codec{h264.format, h264.frame, frames} }

func pick(key bool, yes, no byte) byte {
	if key {
		return yes
	}
	return no
}

var h264 = codec{
	func() format.Format { return &format.H264{PayloadTyp: 96, PacketizationMode: 1} },
	func(key bool, fill []byte) [2][]byte {
		kind := pick(key, 5, 1)
		return [2][]byte{append([]byte{0x7c, 0x80 | kind, 0x88}, fill...), append([]byte{0x7c, 0x40 | kind}, fill...)}
	},
	group,
}

var h265 = codec{
	func() format.Format { return &format.H265{PayloadTyp: 96} },
	func(key bool, fill []byte) [2][]byte {
		kind := pick(key, 19, 1)
		return [2][]byte{append([]byte{49 << 1, 1, 0x80 | kind, 0x80}, fill...), append([]byte{49 << 1, 1, 0x40 | kind}, fill...)}
	},
	group,
}

var unknown = codec{
	func() format.Format {
		return &format.Generic{PayloadTyp: 96, RTPMa: "X-PRIVATE/90000", ClockRat: 90000}
	},
	func(_ bool, fill []byte) [2][]byte { return [2][]byte{bytes.Clone(fill), bytes.Clone(fill)} },
	group,
}

var mpegts = codec{
	func() format.Format { return &format.MPEGTS{} },
	func(key bool, _ []byte) [2][]byte {
		var first []byte
		if key {
			pat := tsPacket(0x47, 0x40, 0, 0x10, 0, 0, 0xb0, 0x0d, 0, 1, 0xc1, 0, 0, 0, 1, 0xf0, 0, 0x2a, 0xb1, 0x04, 0xb2)
			pmt := tsPacket(0x47, 0x50, 0, 0x10, 0, 2, 0xb0, 0x12, 0, 1, 0xc1, 0, 0, 0xe1, 0, 0xf0, 0,
				0x1b, 0xe1, 0, 0xf0, 0, 0x15, 0xbd, 0x4d, 0x56)
			first = append(append(first, pat...), pmt...)
		}
		first = append(first, tsPacket(0x47, 0x41, 0, 0x30, 1, pick(key, 0x40, 0),
			0, 0, 1, 0xe0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 1, 0, 1, 0, 0, 0, 1, pick(key, 0x65, 0x41), 0x88)...)
		// Sound is marked as a random access point too, yet starts no picture.
		sound := tsPacket(0x47, 0x41, 1, 0x30, 1, 0x40, 0, 0, 1, 0xc0, 0, 0, 0x80, 0, 0)
		second := append(sound, tsPacket(0x47, 1, 0, 0x11)...)
		return [2][]byte{first[:len(first)-tagSize], second[:len(second)-tagSize]}
	},
	group,
}

func tsPacket(head ...byte) []byte {
	return append(head, bytes.Repeat([]byte{0xff}, 188-len(head))...)
}

func tagged(payload []byte, frame, part int) []byte {
	return append(binary.BigEndian.AppendUint32(payload, uint32(frame)), byte(part))
}
