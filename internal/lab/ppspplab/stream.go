package ppspplab

import (
	"encoding/hex"
	"fmt"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

const (
	// history is how many pieces a live source keeps: well over a minute's worth.
	history = 4096
	// fileTail is the size of a file's last piece.
	fileTail = 333
	// ntpEpoch is the Unix epoch in NTP's seconds.
	ntpEpoch = 2208988800
)

var addressingOption = map[lab.Addressing]uint8{
	lab.Chunks32: ppspp.Chunks32, lab.Chunks64: ppspp.Chunks64, lab.Bins32: ppspp.Bins32, lab.Bins64: ppspp.Bins64,
}

// stream is one channel's programme as a swarm. Its viewers use only what never
// changes; the rest belongs to the source.
type stream struct {
	lab.Stream
	*programme
	params  ppspp.Params
	opening ppspp.Hello

	publisher *ppspp.Publisher
	published uint64
}

func newStream(kind lab.Stream, p *programme) (_ *stream, err error) {
	addressing, ok := addressingOption[kind.Addressing]
	if !ok {
		return nil, fmt.Errorf("unknown addressing %d", kind.Addressing)
	}
	s := &stream{Stream: kind, programme: p}
	if kind.Static {
		p.lastSize, s.published = fileTail, p.pieces()
		var file []byte
		var buf [chunkSize]byte
		for n := range p.pieces() {
			file = append(file, p.content(&buf, n)...)
		}
		s.publisher, err = ppspp.NewStatic(file, ppspp.StaticConfig{Libswift: kind.Libswift, Addressing: addressing})
	} else {
		s.publisher, err = ppspp.NewLive(ppspp.LiveConfig{
			Algorithm: kind.Algorithm, Libswift: kind.Libswift, GroupSize: kind.GroupSize, Addressing: addressing,
		})
	}
	if err != nil {
		return nil, err
	}
	s.params, s.opening = s.publisher.Params(), s.publisher.Hello(0, true)
	return s, nil
}

func (s *stream) swarm() string { return hex.EncodeToString([]byte(s.params.SwarmID)) }

// publish signs every group that holds a piece that is due.
func (s *stream) publish(now time.Duration) error {
	for s.published < s.due(now) {
		chunks := make([][]byte, s.publisher.GroupSize())
		for i := range chunks {
			chunks[i] = s.content(new([chunkSize]byte), s.published+uint64(i))
		}
		if err := s.publisher.AddGroup(s.published, chunks, s.signingTime(time.Now())); err != nil {
			return err
		}
		if s.published > history {
			s.publisher.Forget(s.published - history)
		}
		s.published += uint64(len(chunks))
	}
	return nil
}

func (s *stream) signingTime(t time.Time) uint64 {
	if s.Libswift {
		return uint64(t.UnixMicro())
	}
	return uint64(t.Unix()+ntpEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}
