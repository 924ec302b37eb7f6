package load

import (
	"fmt"
	"sync"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
)

// A viewer's channel id is its flow's number above its swarm's, and the
// source's id is the same with sourceBit set, so the source keeps no flows.
const (
	swarmBits = 8
	sourceBit = 1 << 31
)

func swarmOf(id uint32) int { return int(id % (1 << swarmBits)) }

// source is every peer on the WAN. It publishes live swarms as libswift does, and
// answers at once, with whole proofs. It is safe for concurrent use.
type source struct {
	format ppspp.Format

	mu     sync.Mutex
	swarms []*ppspplab.Origin
}

func newSource(swarms int) (*source, error) {
	s := &source{}
	for seed := range uint64(swarms) {
		o, err := ppspplab.NewOrigin(lab.Stream{Libswift: true}, seed, 0)
		if err != nil {
			return nil, err
		}
		s.swarms, s.format = append(s.swarms, o), o.Format()
	}
	return s, nil
}

func group(n int) ppspp.Range {
	return ppspp.Range{First: uint64(n) * groupSize, Last: uint64(n+1)*groupSize - 1}
}

// publish signs a swarm's first pieces.
func (s *source) publish(swarm, pieces int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swarms[swarm].Publish(uint64(pieces))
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
		return wan.send(d.Dst, d.Src, s.swarms[swarmOf(open.Channel)].Welcome(open.Channel, open.Channel|sourceBit))
	}
	messages, err := ppspp.Parse(nil, d.Payload, s.format)
	if err != nil {
		return err
	}
	for _, m := range messages {
		for n := m.Range.First; m.Type == ppspp.Request && n <= m.Range.Last; n++ {
			payload, _, err := s.swarms[swarmOf(id)].Piece(id&^sourceBit, n)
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
	payload, _, err := s.swarms[swarmOf(id)].Piece(id, number)
	return payload, err
}

func (s *source) verify(id uint32, payload []byte) (number uint64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swarms[swarmOf(id)].Verify(id, payload)
}
