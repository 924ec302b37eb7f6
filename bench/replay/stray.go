package replay

import (
	"hash/maphash"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

const (
	// usualDataSize is the length of a DATA in the usual format.
	usualDataSize   = usualDataHeader + ppspp.DefaultChunkSize
	usualDataHeader = 17
	// printBits sizes the table of recent pieces that are known by content alone.
	printBits   = 19
	printBytes  = 16
	goldenRatio = 0x9e3779b97f4a7c15
)

// usualFormat is assumed of a flow whose handshake was not seen.
var usualFormat = ppspp.Format{Addressing: ppspp.Chunks32, ChunkSize: ppspp.DefaultChunkSize}

// lastPiece finds a DATA in the usual format at the end of a datagram, whatever
// hashes precede it. If the snap length hides it, it goes by the length and returns no message.
func lastPiece(p *capture.Packet) (m ppspp.Message, found bool) {
	start := p.PayloadLength - usualDataSize - ppspp.ChannelIDSize
	if start < 0 || len(p.Payload) < start+ppspp.ChannelIDSize+usualDataHeader+printBytes {
		return m, start >= 0
	}
	if ppspp.Type(p.Payload[start+ppspp.ChannelIDSize]) != ppspp.Data {
		return m, false
	}
	var one [1]ppspp.Message
	messages, err := ppspp.Parse(one[:0], p.Payload[start:], usualFormat)
	if err != nil {
		return m, false
	}
	m = messages[0]
	// A datagram filled with one byte would pass otherwise.
	filled := m.Time != 0 && m.Time == m.Range.First<<32|m.Range.Last
	return m, m.Range.First == m.Range.Last && !filled
}

// strays counts the pieces of flows that the engine does not serve. Their
// channel is unknown, so a piece is known by its number and first bytes.
type strays struct {
	Unfollowed
	unnumbered int64    // those that were cut too short to tell apart
	distinct   int64    // those that no followed flow delivered
	prints     []uint64 // the low bit: only strays have delivered it
}

func (b *books) addStray(t *talk, p *capture.Packet) {
	s := &b.strays
	m, found := lastPiece(p)
	if !found {
		return
	}
	if !t.stray {
		t.stray = true
		s.Flows++
		b.join(&channel{number: maxChannels + 1}, p.Dst)
	}
	s.Delivered++
	if m.Body == nil {
		s.unnumbered++
		return
	}
	if s.prints == nil {
		s.prints = make([]uint64, 1<<printBits)
	}
	if slot, sum := s.slot(m.Range.First, m.Body); *slot&^1 == sum {
		s.Repeats++
	} else {
		*slot = sum | 1
		s.distinct++
	}
}

// followed notes the first delivery of a piece on a known channel.
func (s *strays) followed(n uint64, content []byte) {
	if s.prints == nil || content == nil {
		return
	}
	slot, sum := s.slot(n, content)
	if *slot == sum|1 {
		s.distinct--
	}
	*slot = sum
}

// slot returns where a piece is noted, or a free place for it; the oldest of a set gives way.
func (s *strays) slot(n uint64, content []byte) (slot *uint64, sum uint64) {
	const ways = 8
	sum = (maphash.Bytes(seed, content[:min(len(content), printBytes)]) + n) * goldenRatio &^ 1
	set := s.prints[sum>>(64-printBits)&^(ways-1):][:ways]
	for i := range set {
		if set[i]&^1 == sum || set[i] == 0 {
			return &set[i], sum
		}
	}
	copy(set, set[1:])
	set[ways-1] = 0
	return &set[ways-1], sum
}
