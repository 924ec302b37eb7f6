package rtsplab

import (
	"encoding/binary"
	"math/rand/v2"
	"time"
)

const (
	frameGap    = 40 * time.Millisecond
	frameTicks  = 3600 // of RTP's 90 kHz clock
	payloadType = 96
	mostPayload = 1400
	// A payload is an FU-A fragment (RFC 6184, section 5.8), and then its number.
	numberAt, noiseAt = 3, 11
	fragmentA         = 0x60 | 28
	fuStart, fuEnd    = 0x80, 0x40
	sliceIDR, slice   = 5, 1
	firstMacroblock   = 0x88
)

// TVChannel is a live channel whose frames have the shape of H.264, but do not
// decode. Each packet follows from the seed and its number alone.
type TVChannel struct {
	Path string // with a leading slash

	seed      uint64
	start     time.Time
	size      int    // of each payload
	perFrame  uint64 // packets
	keyFrames uint64 // from one key frame to the next
}

func newTVChannel(path string, seed uint64, cfg TVConfig) *TVChannel {
	frame := cfg.BitRate / 8 / int(time.Second/frameGap)
	packets := max(2, (frame+mostPayload-1)/mostPayload) // no fragment may be both first and last
	return &TVChannel{
		Path: path, seed: seed, start: time.Now(), size: max(noiseAt, (frame+packets-1)/packets),
		perFrame: uint64(packets), keyFrames: uint64(max(1, cfg.KeyInterval/frameGap)),
	}
}

// PacketsIn returns how many packets the channel sends in so long a time.
func (c *TVChannel) PacketsIn(d time.Duration) float64 {
	return float64(c.perFrame) * float64(d) / float64(frameGap)
}

// due is when a packet is broadcast.
func (c *TVChannel) due(n uint64) time.Time {
	return c.start.Add(time.Duration(n/c.perFrame) * frameGap)
}

func (c *TVChannel) timestamp(n uint64) uint32 { return uint32(n / c.perFrame * frameTicks) }
func (c *TVChannel) opensGroup(n uint64) bool  { return n%(c.perFrame*c.keyFrames) == 0 }
func (c *TVChannel) endsFrame(n uint64) bool   { return (n+1)%c.perFrame == 0 }

// payload makes packet n, in buf if it has room.
func (c *TVChannel) payload(buf []byte, n uint64) []byte {
	header := byte(slice)
	if n/c.perFrame%c.keyFrames == 0 {
		header = sliceIDR
	}
	if n%c.perFrame == 0 {
		header |= fuStart
	} else if c.endsFrame(n) {
		header |= fuEnd
	}
	buf = binary.BigEndian.AppendUint64(append(buf[:0], fragmentA, header, firstMacroblock), n)
	for rng := rand.NewPCG(c.seed, n); len(buf) < c.size; {
		buf = binary.LittleEndian.AppendUint64(buf, rng.Uint64())
	}
	return buf[:c.size]
}
