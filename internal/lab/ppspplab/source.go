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
	sendQuota  = 8
	maxQueue   = 4096 // pieces that one viewer may be waiting for
	maxClients = 2 * lab.MaxViewers
	// retained is how many pieces a live source keeps: well over a minute's worth.
	retained = 4096
	// announceInterval repeats HAVE in case one was lost.
	announceInterval = time.Second
)

// source serves an Origin to a show's viewers, at the pace of a real peer.
type source struct {
	stream    *schedule
	rng       *rand.Rand
	clients   []*client
	byID      map[uint32]*client
	announced time.Duration
	ticked    time.Duration
	counts    lab.Counts
	tell      lab.Reporter
	mute      bool // it sends no pieces
	in        []ppspp.Message
	out       []byte
	reply     ppspp.Reply
}

// client is a viewer, as its source knows it.
type client struct {
	addr        netip.AddrPort
	id, theirID uint32
	queue       []uint64
	// has is what the viewer has said that it has. assumed adds what it has been
	// sent: like libswift, the source leaves out the hashes that came with those.
	has, assumed chunkSet
}

func newSource(st *schedule, seed uint64) *source {
	return &source{stream: st, rng: rand.New(rand.NewPCG(seed, 0)), byID: map[uint32]*client{}}
}

func (s *source) receive(_ time.Duration, from netip.AddrPort, payload []byte, send sender) {
	id, ok := ppspp.ChannelID(payload)
	if ok && id == 0 {
		s.welcome(from, payload, send)
		return
	}
	c := s.byID[id]
	if c == nil || c.addr != from {
		return
	}
	// Like any peer, act on what could be read before an error.
	s.in, _ = ppspp.Parse(s.in[:0], payload, s.stream.params.Format)
	for _, m := range s.in {
		m.Range.Last = min(m.Range.Last, s.stream.length()-1)
		if m.Range.First > m.Range.Last {
			continue
		}
		switch m.Type {
		case ppspp.Request:
			c.request(m.Range, s.stream.published)
		case ppspp.Have, ppspp.Ack:
			c.has.add(m.Range)
			c.assumed.add(m.Range)
			c.cancel(m.Range)
		case ppspp.Cancel:
			c.cancel(m.Range)
		}
	}
}

// welcome answers an opening handshake, the same way each time that it comes.
func (s *source) welcome(from netip.AddrPort, payload []byte, send sender) {
	open, err := ppspp.ParseHello(payload)
	if err != nil || open.Channel == 0 || string(open.SwarmID) != s.stream.params.SwarmID {
		return
	}
	i := slices.IndexFunc(s.clients, func(c *client) bool { return c.addr == from && c.theirID == open.Channel })
	if i < 0 {
		i = len(s.clients)
		if i == maxClients {
			return
		}
		c := &client{addr: from, theirID: open.Channel}
		for c.id == 0 || s.byID[c.id] != nil {
			c.id = channelID(s.rng)
		}
		s.clients, s.byID[c.id] = append(s.clients, c), c
	}
	c := s.clients[i]
	send(c.addr, s.stream.Welcome(c.theirID, c.id))
}

func (c *client) request(r ppspp.Range, published uint64) {
	if c.assumed.overlaps(r) {
		// Something that was sent has been lost, and perhaps hashes with it.
		c.assumed = slices.Clone(c.has)
	}
	for n := r.First; n <= r.Last && n < published && len(c.queue) < maxQueue; n++ {
		if !c.has.overlaps(only(n)) && !slices.Contains(c.queue, n) {
			c.queue = append(c.queue, n)
		}
	}
}

func (c *client) cancel(r ppspp.Range) {
	c.queue = slices.DeleteFunc(c.queue, r.Contains)
}

func (s *source) tick(now time.Duration, send sender) (lab.Counts, error) {
	before := s.stream.published
	if err := s.stream.Publish(s.stream.due(now)); err != nil {
		return s.counts, err
	}
	if !s.stream.Static && s.stream.published > max(before, retained) {
		s.stream.publisher.Forget(s.stream.published - retained)
	}
	if s.stream.published > before || now-s.announced >= announceInterval {
		s.announced = now
		for _, c := range s.clients {
			s.out = s.stream.appendHave(Datagram(s.out, c.theirID))
			send(c.addr, s.out)
		}
	}
	// A busy machine skips ticks; their quota is not lost.
	quota := sendQuota * max(1, int((now-s.ticked)/tick))
	s.ticked = now
	for _, c := range s.clients {
		turn := min(quota, len(c.queue))
		for _, number := range c.queue[:turn] {
			if err := s.sendPiece(now, c, number, send); err != nil {
				return s.counts, err
			}
		}
		c.queue = slices.Delete(c.queue, 0, turn)
	}
	return s.counts, nil
}

// sendPiece sends a piece after those of its hashes that the viewer lacks.
func (s *source) sendPiece(now time.Duration, c *client, number uint64, send sender) error {
	if s.mute || s.stream.publisher.Chunk(number) == nil { // too old
		return nil
	}
	if err := s.stream.publisher.Reply(&s.reply, number, c.assumed.overlaps, ppspp.MaxPayload); err != nil {
		return err
	}
	parts := s.reply.Parts
	binary.BigEndian.PutUint64(parts[len(parts)-1][s.reply.TimeOffset:], uint64(now.Microseconds()))
	for _, part := range parts {
		s.out = append(Datagram(s.out, c.theirID), part...)
		send(c.addr, s.out)
	}
	c.assumed.add(only(number))
	s.counts.OriginSent++
	s.tell.Sent(number)
	return nil
}
