// Package tslab makes transport streams and MP3 whose frames are numbered. They parse, but do not decode.
package tslab

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"slwcache/internal/media/mpegts"
)

// The measures of a picture and of a frame of MP3.
const (
	FrameTime       = 40 * time.Millisecond
	GOP             = 25 // pictures from one key frame to the next
	AudioFrameTime  = 24 * time.Millisecond
	AudioFrameBytes = 384
)

const (
	pmtPID, videoPID = 0x1000, 0x100
	framePackets     = 8
)

// Signal is one programme of video.
type Signal struct {
	Coding    mpegts.StreamType
	Flagged   bool // key frames have the random access indicator
	Scrambled bool
	Seed      uint64
}

// Tables returns its PAT and PMT.
func (s Signal) Tables() []byte {
	return append(table(mpegts.PAT, 0, []byte{0, 1, 0xe0 | pmtPID>>8, 0}),
		table(pmtPID, 2, []byte{0xe0 | videoPID>>8, 0, 0xf0, 0, byte(s.Coding), 0xe0 | videoPID>>8, 0, 0xf0, 0})...)
}

func table(pid uint16, id byte, content []byte) []byte {
	section := append([]byte{id, 0xb0, byte(len(content) + 9), 0, 1, 0xc1, 0, 0}, content...)
	p := append([]byte{0x47, 0x40 | byte(pid>>8), byte(pid), 0x10, 0}, binary.BigEndian.AppendUint32(section, mpegts.CRC(section))...)
	return append(p, bytes.Repeat([]byte{0xff}, mpegts.PacketSize-len(p))...)
}

// Frames returns the pictures from one number up to another. The tables go before every fifth.
func (s Signal) Frames(from, to int) (stream []byte) {
	for n := from; n < to; n++ {
		if n%5 == 0 {
			stream = append(stream, s.Tables()...)
		}
		stream = append(stream, s.Picture(n)...)
	}
	return stream
}

// Picture returns the packets of one. Its slice begins only in the second.
func (s Signal) Picture(n int) []byte {
	b, key := noise(s.Seed, n, framePackets*mpegts.PacketSize), n%GOP == 0
	for at := 0; at < len(b); at += mpegts.PacketSize {
		copy(b[at:], []byte{0x47, videoPID >> 8, 0, 0x10 | byte(n*framePackets+at/mpegts.PacketSize)&0xf})
		if s.Scrambled {
			b[at+3] |= 0x80
		}
	}
	ticks := uint64(n) * uint64(FrameTime*90_000/time.Second)
	b[1], b[3], b[4], b[5] = b[1]|0x40, b[3]|0x20, 7, 0x10
	binary.BigEndian.PutUint32(b[6:], uint32(ticks>>1))
	b[10], b[11] = byte(ticks<<7)|0x7e, 0
	if key && s.Flagged {
		b[5] |= 0x40
	}
	if s.Scrambled {
		return b
	}
	units := map[mpegts.StreamType][4]byte{ // what opens a key frame and is its slice, and likewise for another
		mpegts.H264: {0x67, 0x65, 0x09, 0x41}, mpegts.H265: {0x42, 0x26, 0x46, 0x02}, mpegts.MPEG2Video: {0xb3, 0, 0xb2, 0},
	}[s.Coding]
	if !key {
		units[0], units[1] = units[2], units[3]
	}
	copy(b[12:], []byte{0, 0, 1, 0xe0, 0, 0, 0x80, 0, 0, 0, 0, 1, units[0]})
	copy(b[mpegts.PacketSize+4:], []byte{0, 0, 1, units[1]})
	return b
}

// Audio returns the frames of MP3 from one number up to another.
func Audio(from, to int) (stream []byte) {
	for n := from; n < to; n++ {
		stream = append(append(stream, 0xff, 0xfb, 0x94, 0), noise(0, n, AudioFrameBytes-4)...)
	}
	return stream
}

// noise has no start code and no sync byte.
func noise(seed uint64, n, size int) []byte {
	b, random := make([]byte, size), rand.NewPCG(seed, uint64(n))
	for i := range b {
		b[i] = 0x80 + byte(random.Uint64()%0x7f)
	}
	return b
}
