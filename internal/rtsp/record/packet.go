package record

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/pion/rtp"

	"slwcache/internal/media/keyframe"
	"slwcache/internal/media/mpegts"
)

// Where a Packet's fields begin.
const ticksAt, lostAt, trackAt, lengthAt, headerSize = 8, 16, 18, 19, 21

// Packet is a header of ours, and an RTP packet as the origin sent it.
type Packet []byte

// At is its position: when it was broadcast.
func (p Packet) At() time.Duration { return time.Duration(binary.BigEndian.Uint64(p)) }

// Ticks is its timestamp, on its track's clock since 1970.
func (p Packet) Ticks() int64 { return int64(binary.BigEndian.Uint64(p[ticksAt:])) }

// Lost counts the packets of its track that are missing before it.
func (p Packet) Lost() uint16 { return binary.BigEndian.Uint16(p[lostAt:]) }

// Track is its index among the channel's.
func (p Packet) Track() int { return int(p[trackAt]) }

// RTP is the origin's packet.
func (p Packet) RTP() []byte { return p[headerSize:] }

// Payload is part of RTP, which a Recorder has marshalled.
func (p Packet) Payload() []byte {
	const padded, extended, sources = 0x20, 0x10, 0x0f
	raw := p.RTP()
	start, end := 12+4*int(raw[0]&sources), len(raw)
	if raw[0]&extended != 0 {
		start += 4 + 4*int(binary.BigEndian.Uint16(raw[start+2:]))
	}
	if raw[0]&padded != 0 {
		end -= int(raw[end-1])
	}
	if start >= end {
		return nil
	}
	return raw[start:end]
}

// Packets is whole packets end to end: the one form that they have on the heap, in the store and between peers.
type Packets []byte

// First returns the first packet. There must be one.
func (ps Packets) First() Packet {
	return Packet(ps[:headerSize+int(binary.BigEndian.Uint16(ps[lengthAt:]))])
}

// All yields each packet with its offset.
func (ps Packets) All() iter.Seq2[int, Packet] {
	return func(yield func(int, Packet) bool) {
		for at := 0; at < len(ps); {
			p := ps[at:].First()
			if !yield(at, p) {
				return
			}
			at += len(p)
		}
	}
}

// LastOf returns a track's last packet, or nil.
func (ps Packets) LastOf(track int) (last Packet) {
	for _, p := range ps.All() {
		if p.Track() == track {
			last = p
		}
	}
	return last
}

// whole reports whether bytes from elsewhere begin with a packet.
func (ps Packets) whole() bool {
	return len(ps) >= headerSize && len(ps) >= headerSize+int(binary.BigEndian.Uint16(ps[lengthAt:]))
}

// add appends a packet, unless RTSP could not carry it.
func (ps Packets) add(track int, pkt *rtp.Packet, at time.Duration, ticks int64, lost uint16) (Packets, bool) {
	size := pkt.MarshalSize()
	if size > math.MaxUint16 {
		return ps, false
	}
	out := slices.Grow(ps, headerSize+size)[:len(ps)+headerSize+size]
	p := out[len(ps):]
	clear(p) // MarshalTo skips padding
	binary.BigEndian.PutUint64(p, uint64(at))
	binary.BigEndian.PutUint64(p[ticksAt:], uint64(ticks))
	binary.BigEndian.PutUint16(p[lostAt:], lost)
	p[trackAt] = byte(track)
	binary.BigEndian.PutUint16(p[lengthAt:], uint16(size))
	if _, err := pkt.MarshalTo(p[headerSize:]); err != nil {
		return ps, false
	}
	return out, true
}

// LeadIn returns what replaces the first packets of a segment of MPEG-TS for a viewer who
// begins with it. Those that bring the tables and the key frame may also hold earlier
// video, which cannot be decoded and becomes null packets.
func (ps Packets) LeadIn(track int) Packets {
	seen := 0
	for offset, p := range ps.All() {
		seen++
		if seen > maxUndecided {
			break
		}
		for at, unit := range mpegts.Packets(p.Payload()) {
			if p.Track() == track && keyframe.MPEGTS()(unit[:]) == keyframe.Key {
				return ps[:offset+len(p)].blanked(track, unit.PID(), at)
			}
		}
	}
	return nil
}

// blanked returns a copy without a stream's units, but for those from an offset of the last payload on.
func (ps Packets) blanked(track int, pid uint16, keep int) Packets {
	ps = bytes.Clone(ps)
	for offset, p := range ps.All() {
		switch {
		case offset+len(p) == len(ps):
			mpegts.Blank(p.Payload()[:keep], pid)
		case p.Track() == track:
			mpegts.Blank(p.Payload(), pid)
		}
	}
	return ps
}

// arrival is a packet on its way to be recorded.
type arrival struct {
	track int
	*rtp.Packet
	at   time.Duration
	sent time.Time
	// Its numbers in this session. From a peer, the packet itself still has the origin's.
	stamp    uint32
	sequence uint16
}

func (a arrival) repeats(p Packet) bool { return bytes.Equal(a.Payload, p.Payload()) }
