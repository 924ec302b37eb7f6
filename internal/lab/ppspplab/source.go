package ppspplab

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

const (
	// sendQuota paces a source, in pieces a tick for each viewer. It also
	// leaves a CANCEL something to cancel.
	sendQuota = 8
	maxQueue  = 4096 // pieces that one viewer may be waiting for
	maxGuests = 2 * lab.MaxViewers
	// announceGap repeats HAVE in case one was lost.
	announceGap = time.Second
)

// source is the only peer that has a channel's pieces.
type source struct {
	stream    *stream
	rng       *rand.Rand
	guests    []*guest
	byID      map[uint32]*guest
	announced time.Duration
	ticked    time.Duration
	counts    lab.Counts
	tell      lab.Reporter
	mute      bool // it sends no pieces
	in        []ppspp.Message
	out       []byte
	reply     ppspp.Reply
}

// guest is a viewer, as its source knows it.
type guest struct {
	addr        netip.AddrPort
	id, theirID uint32
	queue       []uint64
	// has is what the viewer has said that it has. assumed adds what it has been
	// sent: like libswift, the source leaves out the hashes that came with those.
	has, assumed chunkSet
}

func newSource(st *stream, seed uint64) *source {
	return &source{stream: st, rng: rand.New(rand.NewPCG(seed, 0)), byID: map[uint32]*guest{}}
}

func (s *source) receive(_ time.Duration, from netip.AddrPort, payload []byte, send sender) {
	id, ok := ppspp.ChannelID(payload)
	if ok && id == 0 {
		s.welcome(from, payload, send)
		return
	}
	g := s.byID[id]
	if g == nil || g.addr != from {
		return
	}
	// Like any peer, act on what could be read before an error.
	s.in, _ = ppspp.Parse(s.in[:0], payload, s.stream.params.Format)
	for _, m := range s.in {
		m.Range.Last = min(m.Range.Last, s.stream.pieces()-1)
		if m.Range.First > m.Range.Last {
			continue
		}
		switch m.Type {
		case ppspp.Request:
			g.request(m.Range, s.stream.published)
		case ppspp.Have, ppspp.Ack:
			g.has.add(m.Range)
			g.assumed.add(m.Range)
			g.cancel(m.Range)
		case ppspp.Cancel:
			g.cancel(m.Range)
		}
	}
}

// welcome answers an opening handshake, the same way each time that it comes.
func (s *source) welcome(from netip.AddrPort, payload []byte, send sender) {
	open, err := ppspp.ParseHello(payload)
	if err != nil || open.Channel == 0 || string(open.SwarmID) != s.stream.params.SwarmID {
		return
	}
	i := slices.IndexFunc(s.guests, func(g *guest) bool { return g.addr == from && g.theirID == open.Channel })
	if i < 0 {
		if i = len(s.guests); i == maxGuests {
			return
		}
		g := &guest{addr: from, theirID: open.Channel}
		for g.id == 0 || s.byID[g.id] != nil {
			g.id = channelID(s.rng)
		}
		s.guests, s.byID[g.id] = append(s.guests, g), g
	}
	g := s.guests[i]
	s.out = s.appendHave(s.stream.publisher.Hello(g.id, false).Append(startDatagram(s.out, g.theirID)))
	send(g.addr, s.out)
}

func startDatagram(buf []byte, channel uint32) []byte {
	return binary.BigEndian.AppendUint32(buf[:0], channel)
}

func (s *source) appendHave(dst []byte) []byte {
	if s.stream.published == 0 {
		return dst
	}
	return s.stream.params.Format.AppendRange(dst, ppspp.Have, ppspp.Range{Last: s.stream.published - 1})
}

func (g *guest) request(r ppspp.Range, published uint64) {
	if g.assumed.overlaps(r) {
		// Something that was sent has been lost, and perhaps hashes with it.
		g.assumed = slices.Clone(g.has)
	}
	for n := r.First; n <= r.Last && n < published && len(g.queue) < maxQueue; n++ {
		if !g.has.overlaps(only(n)) && !slices.Contains(g.queue, n) {
			g.queue = append(g.queue, n)
		}
	}
}

func (g *guest) cancel(r ppspp.Range) {
	g.queue = slices.DeleteFunc(g.queue, r.Contains)
}

func (s *source) tick(now time.Duration, send sender) (lab.Counts, error) {
	before := s.stream.published
	if err := s.stream.publish(now); err != nil {
		return s.counts, err
	}
	if s.stream.published > before || now-s.announced >= announceGap {
		s.announced = now
		for _, g := range s.guests {
			s.out = s.appendHave(startDatagram(s.out, g.theirID))
			send(g.addr, s.out)
		}
	}
	// A busy machine skips ticks; their quota is not lost.
	quota := sendQuota * max(1, int((now-s.ticked)/tick))
	s.ticked = now
	for _, g := range s.guests {
		turn := min(quota, len(g.queue))
		for _, number := range g.queue[:turn] {
			if err := s.sendPiece(now, g, number, send); err != nil {
				return s.counts, err
			}
		}
		g.queue = slices.Delete(g.queue, 0, turn)
	}
	return s.counts, nil
}

// sendPiece sends a piece after those of its hashes that the viewer lacks.
func (s *source) sendPiece(now time.Duration, g *guest, number uint64, send sender) error {
	if s.mute || s.stream.publisher.Chunk(number) == nil { // too old
		return nil
	}
	if err := s.stream.publisher.Reply(&s.reply, number, g.assumed.overlaps, ppspp.MaxPayload); err != nil {
		return err
	}
	parts := s.reply.Parts
	binary.BigEndian.PutUint64(parts[len(parts)-1][s.reply.TimeOffset:], uint64(now.Microseconds()))
	for _, part := range parts {
		s.out = append(startDatagram(s.out, g.theirID), part...)
		send(g.addr, s.out)
	}
	g.assumed.add(only(number))
	s.counts.OriginSent++
	s.tell.Sent(number)
	return nil
}
