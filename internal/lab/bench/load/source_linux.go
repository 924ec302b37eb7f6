package load

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

// A viewer's channel id is its flow's number above its swarm's, and the
// source's id is the same with sourceBit set, so the source keeps no flows.
const (
	swarmBits = 8
	sourceBit = 1 << 31
)

func swarmOf(id uint32) int { return int(id % (1 << swarmBits)) }

// source publishes live swarms as libswift does, and is every peer on the WAN.
// It is safe for concurrent use.
type source struct {
	format ppspp.Format

	mu     sync.Mutex
	swarms []*ppspp.Publisher
	newest map[int]uint64 // piece, by swarm
	noise  *rand.ChaCha8
	reply  ppspp.Reply
}

func newSource(swarms int) (*source, error) {
	s := &source{newest: map[int]uint64{}, noise: rand.NewChaCha8([32]byte{})}
	for range swarms {
		p, err := ppspp.NewLive(ppspp.LiveConfig{Libswift: true, Addressing: ppspp.Chunks32})
		if err != nil {
			return nil, err
		}
		s.swarms, s.format = append(s.swarms, p), p.Params().Format
	}
	return s, nil
}

func group(n int) ppspp.Range {
	return ppspp.Range{First: uint64(n) * groupSize, Last: uint64(n+1)*groupSize - 1}
}

// publish signs a swarm's nth group of random pieces.
func (s *source) publish(swarm, n int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	content := make([]byte, groupSize*pieceSize)
	_, _ = s.noise.Read(content) // never fails
	chunks := slices.Collect(slices.Chunk(content, pieceSize))
	s.newest[swarm] = group(n).Last
	return s.swarms[swarm].AddGroup(group(n).First, chunks, uint64(time.Now().UnixMicro()))
}

// datagram starts a payload for the channel with this id.
func datagram(dst []byte, id uint32) []byte {
	return binary.BigEndian.AppendUint32(dst, id)
}

// opening returns the datagram with which a viewer opens a channel.
func (s *source) opening(id uint32) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swarms[swarmOf(id)].Hello(id, true).Append(datagram(nil, 0))
}

// serve answers handshakes and requests until the socket fails or closes.
func (s *source) serve(wan *hosts) error {
	for {
		d, err := wan.receive()
		if err != nil {
			return err
		}
		if err := s.answer(wan, d); err != nil {
			return fmt.Errorf("source: datagram from %s: %w", d.Src, err)
		}
	}
}

func (s *source) answer(wan *hosts, d capture.Datagram) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	id, _ := ppspp.ChannelID(d.Payload)
	if id == 0 {
		open, err := ppspp.ParseHello(d.Payload)
		if err != nil {
			return err
		}
		swarm := swarmOf(open.Channel)
		payload := s.swarms[swarm].Hello(open.Channel|sourceBit, false).Append(datagram(nil, open.Channel))
		if newest, ok := s.newest[swarm]; ok {
			payload = s.format.AppendRange(payload, ppspp.Have, ppspp.Range{Last: newest})
		}
		return wan.send(d.Dst, d.Src, payload)
	}
	messages, err := ppspp.Parse(nil, d.Payload, s.format)
	if err != nil {
		return err
	}
	for _, m := range messages {
		for n := m.Range.First; m.Type == ppspp.Request && n <= m.Range.Last; n++ {
			payload, _, err := s.piece(id&^sourceBit, n)
			if err == nil {
				err = wan.send(d.Dst, d.Src, payload)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// replyTo returns what the source sends a viewer for a piece.
func (s *source) replyTo(id uint32, number uint64) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	payload, _, err := s.piece(id, number)
	return payload, err
}

// piece returns the one datagram that carries a piece and its whole proof to a
// viewer, and the offset of its time of sending.
func (s *source) piece(id uint32, number uint64) (payload []byte, timeAt int, err error) {
	if err := s.swarms[swarmOf(id)].Reply(&s.reply, number, nil, ppspp.MaxPayload); err != nil {
		return nil, 0, fmt.Errorf("piece %d: %w", number, err)
	}
	return append(datagram(nil, id), s.reply.Parts[0]...), ppspp.ChannelIDSize + s.reply.TimeOffset, nil
}

// verify returns the number of the piece in a reply, if the reply is what the
// source would send, in every byte but the time.
func (s *source) verify(id uint32, payload []byte) (uint64, error) {
	messages, err := ppspp.Parse(nil, payload, s.format)
	if err != nil {
		return 0, err
	}
	if len(messages) == 0 {
		return 0, fmt.Errorf("channel %#x got an empty reply", id)
	}
	number := messages[len(messages)-1].Range.First
	s.mu.Lock()
	defer s.mu.Unlock()
	want, timeAt, err := s.piece(id, number)
	if err != nil {
		return 0, err
	}
	if len(payload) == len(want) {
		copy(want[timeAt:timeAt+8], payload[timeAt:])
	}
	if !bytes.Equal(payload, want) {
		return 0, fmt.Errorf("the reply for piece %d differs from the source's", number)
	}
	return number, nil
}
