package capture

import (
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	// duplicateWindow is how far from its first recording a copy may lie.
	duplicateWindow = 5 * time.Millisecond
	// numberedWindow is the same for a packet with an IP id, which a real repeat
	// would not share. It allows for queues, and for two taps' clocks.
	numberedWindow = 250 * time.Millisecond
	// numberedBytes is how much of such a packet is compared; the id vouches for the rest.
	numberedBytes = 128
	// maxRecent bounds the packets remembered: the window at 6 million a second.
	maxRecent = 1 << 15
)

// recentPackets finds packets that were recorded twice. It is a ring of
// fingerprints, chained by bucket from new to old, so that nothing has to be
// deleted and the answers do not depend on the hash's seed.
type recentPackets struct {
	seed    maphash.Seed
	ring    *[maxRecent]recentPacket
	buckets *[maxRecent]recentChain
	count   uint32 // the number of the newest packet; it may wrap
}

type recentChain struct {
	newest uint32
	marks  uint32 // a bit for each fingerprint, which spares most walks their cache misses
}

type recentPacket struct {
	sum   uint64
	time  time.Duration
	older uint32
}

// repeats reports whether b is a copy of a recent packet, and remembers it if
// not. A copy does not prolong the window, or it could swallow a whole stream
// of equal packets.
func (r *recentPackets) repeats(b *ipBody, now time.Duration) bool {
	if r.ring == nil {
		r.seed, r.ring, r.buckets = maphash.MakeSeed(), new([maxRecent]recentPacket), new([maxRecent]recentChain)
	}
	sum := r.fingerprint(b)
	chain, mark := &r.buckets[sum%maxRecent], uint32(1)<<(sum>>59)
	window := duplicateWindow
	if b.id != 0 {
		window = numberedWindow
	}
	if chain.marks&mark != 0 && r.holds(chain.newest, sum, now, window) {
		return true
	}
	if r.count-chain.newest >= maxRecent {
		chain.marks = 0
	}
	r.count++
	r.ring[r.count%maxRecent] = recentPacket{sum: sum, time: now, older: chain.newest}
	chain.newest, chain.marks = r.count, chain.marks|mark
	return false
}

// holds walks a chain from packet n until the ring has overwritten it.
func (r *recentPackets) holds(n uint32, sum uint64, now, window time.Duration) bool {
	for minAge := uint32(0); r.count-n >= minAge && r.count-n < maxRecent; {
		s := &r.ring[n%maxRecent]
		if s.sum == sum { // any further back are older still
			return (now - s.time).Abs() <= window
		}
		n, minAge = s.older, r.count-n+1
	}
	return false
}

// fingerprint hashes what forwarding leaves alone. That excludes the checksum,
// which may be unfinished on one side of a router, unless nothing else tells
// packets apart: they have no id, and their payload was cut.
func (r *recentPackets) fingerprint(b *ipBody) uint64 {
	const udpChecksumAt, tcpChecksumAt = 6, 16
	var head [48 + tcpChecksumAt]byte
	*(*[16]byte)(head[:]), *(*[16]byte)(head[16:]) = b.src.As16(), b.dst.As16()
	binary.LittleEndian.PutUint64(head[32:], uint64(b.id)<<32|uint64(b.offset)<<8|uint64(b.protocol))
	binary.LittleEndian.PutUint64(head[40:], uint64(b.length))
	rest, at := b.data, 0
	if b.id != 0 {
		rest = rest[:min(len(rest), numberedBytes)]
	}
	switch b.protocol {
	case layers.IPProtocolUDP:
		at = udpChecksumAt
	case layers.IPProtocolTCP:
		at = tcpChecksumAt
	}
	if at > 0 && b.offset == 0 && len(rest) >= at+2 && (b.id != 0 || !b.isCut()) {
		copy(head[48:], rest[:at])
		rest = rest[at+2:]
	}
	return maphash.Bytes(r.seed, head[:]) + 3*maphash.Bytes(r.seed, rest)
}
