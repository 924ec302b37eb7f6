package iptv

import (
	"bytes"
	"encoding/binary"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
)

const (
	framePackets = 213 // the PAT, the PMT and a picture
	tablePackets = 2
	gopPackets   = 50 * framePackets
	gopTime      = 50 * tslab.FrameTime
	stampBytes   = 8
)

// BitRate is each channel's.
const BitRate = framePackets * mpegts.PacketSize * 8 * int(time.Second/tslab.FrameTime)

// The packets that every channel is made of.
var (
	h264                     = tslab.Signal{Coding: mpegts.H264, Flagged: true}
	tables                   = h264.Tables()
	keyPicture, otherPicture = h264.Picture(0), h264.Picture(1)
)

// signal is a channel's endless stream. Each packet ends in the channel's number and its own.
type signal uint8

func (s signal) fill(p *mpegts.Packet, n int) {
	frame, i := n/framePackets, n%framePackets
	from, at, counter := otherPicture, i-tablePackets, frame*(framePackets-tablePackets)+i-tablePackets
	switch {
	case i < tablePackets:
		from, at, counter = tables, i, frame
	case at >= 2: // beyond the slice's header
		at = 2 + at%6
	case n%gopPackets < framePackets:
		from = keyPicture
	}
	copy(p[:], from[at*mpegts.PacketSize:])
	p[3] = p[3]&0xf0 | byte(counter&0xf)
	if i == tablePackets {
		ticks := uint64(frame) * uint64(tslab.FrameTime*90_000/time.Second)
		binary.BigEndian.PutUint32(p[6:], uint32(ticks>>1))
		p[10] = byte(ticks<<7) | 0x7e
	}
	stamp := p[mpegts.PacketSize-stampBytes:]
	stamp[0] = 0x80 | byte(s)
	for i := 1; i < stampBytes; i, n = i+1, n>>7 {
		stamp[i] = 0x80 | byte(n) // never a start code
	}
}

// Delivery is what viewers have received.
type Delivery struct {
	Packets uint64 `json:"packets"`
	Lost    uint64 `json:"lost"`
	Corrupt uint64 `json:"corrupt"` // or repeated, or another channel's
	Broken  int    `json:"broken"`  // streams that ended early
}

func (d *Delivery) add(o Delivery) {
	d.Packets, d.Lost, d.Corrupt, d.Broken = d.Packets+o.Packets, d.Lost+o.Lost, d.Corrupt+o.Corrupt, d.Broken+o.Broken
}

// checker compares one viewer's packets with the signal's.
type checker struct {
	Delivery
	signal  signal
	next    int // 0 until a picture's packet has come: the tables before that may be older
	inOrder int // how many have come in a row
	keyed   bool
	want    mpegts.Packet
}

func (c *checker) check(p []byte) {
	var n int
	for i := 1; i < stampBytes; i++ {
		n = n<<7 | int(p[mpegts.PacketSize-i]&0x7f)
	}
	c.Packets++
	switch c.signal.fill(&c.want, n); {
	case !bytes.Equal(p, c.want[:]) || n < c.next:
		c.Corrupt++
		return
	case c.next == 0 && n%framePackets < tablePackets:
		return
	case c.next > 0 && n > c.next:
		c.Lost, c.inOrder = c.Lost+uint64(n-c.next), 0
	}
	c.next, c.inOrder = n+1, c.inOrder+1
	c.keyed = c.keyed || c.next%gopPackets == framePackets && c.inOrder >= framePackets-tablePackets
}
