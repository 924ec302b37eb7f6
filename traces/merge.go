package traces

import (
	"errors"
	"io"
)

// mergeSources merges by time. Of equal times, that of the earlier source comes first.
func mergeSources(sources []requestSource) requestSource {
	if len(sources) == 1 {
		return sources[0]
	}
	half := len(sources) / 2
	return &mergedPair{{source: mergeSources(sources[:half])}, {source: mergeSources(sources[half:])}}
}

type mergedPair [2]mergeSide

type mergeSide struct {
	source requestSource
	buffer [256]Request
	rest   []Request
	ended  bool
}

func (m *mergedPair) Read(batch []Request) (int, error) {
	a, b := &m[0], &m[1]
	for n := range batch {
		if err := a.fill(); err != nil {
			return 0, err
		}
		if err := b.fill(); err != nil {
			return 0, err
		}
		first := a
		switch {
		case a.ended && b.ended && n == 0:
			return 0, io.EOF
		case a.ended && b.ended:
			return n, nil
		case a.ended, !b.ended && b.rest[0].Time < a.rest[0].Time:
			first = b
		}
		batch[n], first.rest = first.rest[0], first.rest[1:]
	}
	return len(batch), nil
}

func (s *mergeSide) fill() error {
	if len(s.rest) > 0 || s.ended {
		return nil
	}
	n, err := s.source.Read(s.buffer[:])
	s.rest = s.buffer[:n]
	s.ended = errors.Is(err, io.EOF)
	if s.ended {
		return nil
	}
	return err
}
