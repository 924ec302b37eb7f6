package traces

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sort"
	"time"

	"slwcache/internal/units"
)

// A row is put in its place if it is late by no more than both of these.
const (
	sortWindow = time.Minute
	sortRows   = 1 << 18
)

// rowParser gives a text file's requests in the order of its lines, and then io.EOF.
type rowParser interface{ parseRow(*Request) error }

// sorter holds rows back until no later one may come before them.
type sorter struct {
	in     *Input
	lines  *lineReader
	parser rowParser

	held       []Request
	ready      []Request     // the start of held, less what Read has returned
	released   int           // how many of held were made ready
	floor      time.Duration // the last time released
	earliest   time.Duration
	latest     time.Duration
	latestLine int
	late       int
	ended      bool
}

func newSorter(in *Input, lines *lineReader, parser rowParser) *sorter {
	return &sorter{in: in, lines: lines, parser: parser, floor: math.MinInt64, latest: math.MinInt64}
}

func (s *sorter) Read(batch []Request) (int, error) {
	for len(s.ready) == 0 {
		if s.ended {
			return 0, io.EOF
		}
		s.held = s.held[:copy(s.held, s.held[s.released:])]
		if err := s.fill(); err != nil {
			return 0, err
		}
		s.release()
	}
	n := copy(batch, s.ready)
	s.ready = s.ready[n:]
	return n, nil
}

// fill reads as many rows as are held, so that a row is moved about once.
func (s *sorter) fill() error {
	more, lateBefore := max(len(s.held), 1024), s.late
	s.held = slices.Grow(s.held, more)
	for range more {
		n := len(s.held)
		r := &s.held[:n+1][n]
		if err := s.parser.parseRow(r); err != nil {
			if !errors.Is(err, io.EOF) {
				return err
			}
			s.ended = true
			break
		}
		s.held = s.held[:n+1]
		if r.Time >= s.latest {
			s.latest, s.latestLine = r.Time, s.lines.number
		} else if err := s.acceptLate(r.Time); err != nil {
			return err
		}
	}
	if s.late > lateBefore {
		slices.SortStableFunc(s.held, func(a, b Request) int { return cmp.Compare(a.Time, b.Time) })
	}
	if s.floor == math.MinInt64 && len(s.held) > 0 {
		s.earliest = s.held[0].Time
	}
	if s.ended {
		return s.conclude()
	}
	return nil
}

// conclude reports on the whole file.
func (s *sorter) conclude() error {
	// Spreadsheets count days from 1900. These are the years 2000 to 2050, and a month.
	const firstDay, lastDay, month = 36526 * time.Second, 54789 * time.Second, 31 * time.Second
	if s.latestLine == 0 {
		return fmt.Errorf("%s: no requests below the header", s.lines.name)
	}
	if s.late > 0 {
		s.in.warn(fmt.Errorf("%s: sorted rows that were out of order: %s", s.lines.name, units.Count(s.late)))
	}
	if _, csv := s.parser.(*csvReader); csv && s.earliest >= firstDay && s.latest <= lastDay && s.behind(s.earliest) < month {
		s.in.warn(s.lines.errorAt(s.latestLine,
			"read the time %.4f as seconds; if it is a spreadsheet's count of days, save the column as ISO dates", s.latest.Seconds()))
	}
	return nil
}

// behind is how long before the latest row t is. It cannot overflow.
func (s *sorter) behind(t time.Duration) time.Duration {
	return time.Duration(min(uint64(s.latest-t), math.MaxInt64))
}

func (s *sorter) acceptLate(t time.Duration) error {
	if s.behind(t) > sortWindow || t < s.floor {
		if csv, ok := s.parser.(*csvReader); ok && csv.ambiguity() != nil {
			return csv.ambiguity() // the likelier cause
		}
		return s.lines.errorf("too far out of order: its time is %v before that of line %d, and a row may be late by %.0f s and %s rows at most; sort the file by time",
			s.behind(t), s.latestLine, sortWindow.Seconds(), units.Count(sortRows))
	}
	s.late++
	return nil
}

func (s *sorter) release() {
	s.released = len(s.held)
	if !s.ended {
		old := sort.Search(len(s.held), func(i int) bool { return s.behind(s.held[i].Time) < sortWindow })
		s.released = max(old, len(s.held)-sortRows)
	}
	s.ready = s.held[:s.released]
	if s.released > 0 {
		s.floor = s.ready[s.released-1].Time
	}
}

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
