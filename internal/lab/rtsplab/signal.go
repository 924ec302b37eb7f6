package rtsplab

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
)

// Each frame's length, in time and on the clocks of its picture and its sound.
const (
	FrameTime  = 40 * time.Millisecond
	FrameTicks = 3600
	soundTicks = 1920
)

const (
	numberSize = 8 // every payload ends in its number
	minPayload = 4 + numberSize
	maxPayload = 1400
	tsSize     = 188
)

// Codec is the shape of a channel's pictures.
type Codec int

// The codecs. Nobody can find the key frames of the unknown one.
const (
	H264 Codec = iota
	H265
	MPEGTS
	Unknown
)

// TVChannel is a live channel whose frames have the shape of a codec, but do not
// decode. Each packet follows from the seed and its number alone.
type TVChannel struct {
	Path  string // with a leading slash
	Parts int    // packets of a picture
	Group int    // frames from one key frame to the next

	seed   uint64
	start  time.Time
	size   int // of each payload
	codec  Codec
	medias []*description.Media // the picture, and perhaps the sound
}

func newTVChannel(path string, seed uint64, cfg TVConfig) *TVChannel {
	frame := cfg.BitRate / 8 / int(time.Second/FrameTime)
	parts := max(2, (frame+maxPayload-1)/maxPayload) // no fragment may be both first and last
	c := &TVChannel{
		Path: path, Parts: parts, Group: int(max(1, cfg.KeyInterval/FrameTime)),
		seed: seed, start: time.Now(), size: max(minPayload, (frame+parts-1)/parts), codec: cfg.Codec,
	}
	if c.codec == MPEGTS {
		c.size = 3 * tsSize
	}
	c.medias = []*description.Media{{Type: description.MediaTypeVideo, Formats: []format.Format{[]format.Format{
		H264: &format.H264{PayloadTyp: 96, PacketizationMode: 1}, H265: &format.H265{PayloadTyp: 96}, MPEGTS: &format.MPEGTS{},
		Unknown: &format.Generic{PayloadTyp: 96, RTPMa: "X-PRIVATE/90000", ClockRat: 90000},
	}[c.codec]}}}
	if cfg.Sound {
		c.medias = append(c.medias, &description.Media{Type: description.MediaTypeAudio, Formats: []format.Format{&format.MPEG4Audio{
			PayloadTyp: 97, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3, Config: &mpeg4audio.AudioSpecificConfig{Type: 2, SampleRate: 48000, ChannelConfig: 2},
		}}})
	}
	return c
}

// PacketsIn returns how many packets of picture the channel sends in so long a time.
func (c *TVChannel) PacketsIn(d time.Duration) float64 {
	return float64(c.Parts) * float64(d) / float64(FrameTime)
}

// Due is when a frame is broadcast.
func (c *TVChannel) Due(frame int) time.Time { return c.start.Add(time.Duration(frame) * FrameTime) }

// FrameAt is the last frame that is due by a time.
func (c *TVChannel) FrameAt(t time.Time) int { return int(t.Sub(c.start) / FrameTime) }

// Verify says which of a track's packets has a payload, unless a byte of it is wrong. The sound is track 1.
func (c *TVChannel) Verify(track int, payload []byte) (frame, part int, ok bool) {
	if len(payload) < numberSize {
		return 0, 0, false
	}
	n := numberOf(payload)
	if track > 0 {
		return int(n), 0, bytes.Equal(payload, sound(n))
	}
	return c.frame(n), c.part(n), bytes.Equal(payload, c.payload(nil, n))
}

func numberOf(payload []byte) uint64 {
	return binary.BigEndian.Uint64(payload[len(payload)-numberSize:])
}

func (c *TVChannel) frame(n uint64) int        { return int(n / uint64(c.Parts)) }
func (c *TVChannel) part(n uint64) int         { return int(n % uint64(c.Parts)) }
func (c *TVChannel) timestamp(n uint64) uint32 { return uint32(c.frame(n) * FrameTicks) }
func (c *TVChannel) opensGroup(n uint64) bool  { return n%uint64(c.Parts*c.Group) == 0 }
func (c *TVChannel) endsFrame(n uint64) bool   { return c.part(n) == c.Parts-1 }
func (c *TVChannel) payloadType() uint8        { return c.medias[0].Formats[0].PayloadType() }

// sound is one access unit of AAC (RFC 3640).
func sound(frame uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{0, 16, 0, numberSize << 3}, frame)
}

// payload makes packet n of the picture, in buf if it has room.
func (c *TVChannel) payload(buf []byte, n uint64) []byte {
	buf = c.head(buf[:0], n)
	for rng := rand.NewPCG(c.seed, n); len(buf) < c.size-numberSize; {
		buf = binary.LittleEndian.AppendUint64(buf, rng.Uint64())
	}
	return binary.BigEndian.AppendUint64(buf[:c.size-numberSize], n)
}

// head adds what the codec has before the noise: for H.264 and H.265, a fragment's header (RFC 6184 and 7798).
func (c *TVChannel) head(buf []byte, n uint64) []byte {
	const first, last, slice = 0x80, 0x40, 1
	var place byte
	if c.part(n) == 0 {
		place = first
	} else if c.endsFrame(n) {
		place = last
	}
	kind := func(key byte) byte {
		if c.frame(n)%c.Group == 0 {
			return key
		}
		return slice
	}
	switch c.codec {
	case H264:
		return append(buf, 0x60|28, place|kind(5), 0x88)
	case H265:
		return append(buf, 49<<1, 1, place|kind(19), 0x80)
	case MPEGTS:
		return append(buf, transportHead(c.opensGroup(n))...)
	}
	return buf
}

// transportHead is two transport packets, and the start of a third, which has video.
func transportHead(key bool) []byte {
	whole := func(head ...byte) []byte { return append(head, bytes.Repeat([]byte{0xff}, tsSize-len(head))...) }
	if !key {
		// Sound is marked as a random access point too, yet starts no picture.
		sound := whole(0x47, 0x41, 1, 0x30, 1, 0x40, 0, 0, 1, 0xc0, 0, 0, 0x80, 0, 0)
		return slices.Concat(sound, whole(0x47, 0x41, 0, 0x10, 0, 0, 1, 0xe0, 0, 0, 0x80, 0, 0, 0, 0, 1, 0x41), []byte{0x47, 1, 0, 0x11})
	}
	return slices.Concat(
		whole(0x47, 0x40, 0, 0x10, 0, 0, 0xb0, 0x0d, 0, 1, 0xc1, 0, 0, 0, 1, 0xf0, 0, 0x2a, 0xb1, 0x04, 0xb2),
		whole(0x47, 0x50, 0, 0x10, 0, 2, 0xb0, 0x12, 0, 1, 0xc1, 0, 0, 0xe1, 0, 0xf0, 0, 0x1b, 0xe1, 0, 0xf0, 0, 0x15, 0xbd, 0x4d, 0x56),
		[]byte{0x47, 0x41, 0, 0x30, 1, 0x40, 0, 0, 1, 0xe0, 0, 0, 0x80, 0, 0, 0, 0, 1, 0x65, 0x88})
}
