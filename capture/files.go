package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
)

// maxOpenFiles bounds the files whose times overlap.
const maxOpenFiles = 128

// Files is a Source that merges capture files by time. A file is open only
// while its packets are due, so there may be any number of rotated ones.
type Files struct {
	waiting  []*captureFile // by their first times
	active   []*captureFile // by the times of their heads
	given    bool           // the first active file's head
	size     int64          // of all, or -1
	read     atomic.Int64
	warnings []string
	err      error
}

// Open checks the pcap and pcapng files at paths, of which "-" is stdin. It
// refuses one that is no capture or has no link type that can be read, and a
// set of files without a packet.
func Open(paths []string, stdin io.Reader) (*Files, error) {
	if len(paths) == 0 {
		return nil, errors.New("no capture file is named")
	}
	s := &Files{}
	for i, path := range paths {
		f := &captureFile{name: path, rank: i, total: &s.read}
		var err error
		if path == "-" {
			f.name, f.pipe = "standard input", stdin
			if stdin == nil || slices.Contains(paths[:i], "-") {
				err = errors.New("standard input can be read only once")
			}
		}
		if err == nil {
			err = s.probe(f)
		}
		if err != nil {
			return nil, errors.Join(err, f.close(), s.Close())
		}
	}
	if len(s.waiting) == 0 {
		return nil, errors.New(strings.Join(s.warnings, "; "))
	}
	slices.SortFunc(s.waiting, byHeadTime)
	s.read.Store(0)
	return s, nil
}

// probe learns a file's first time, and closes it if it can be opened again.
func (s *Files) probe(f *captureFile) error {
	err := f.open()
	if errors.Is(err, io.EOF) { // as rotation leaves in a quiet hour
		return s.finish(f)
	}
	first := f.head.Time
	for err == nil && f.size >= 0 && !f.readable {
		err = f.advance()
	}
	if err != nil {
		return err
	}
	f.head.Time = first
	s.waiting = append(s.waiting, f)
	if f.size < 0 || s.size < 0 {
		s.size = -1
	} else {
		s.size += f.size
	}
	if f.size < 0 {
		return nil
	}
	return f.close()
}

func byHeadTime(a, b *captureFile) int {
	return cmp.Or(cmp.Compare(a.head.Time, b.head.Time), cmp.Compare(a.rank, b.rank))
}

// Next reads the earliest record of any file. Each file's own order is kept,
// even where its times go back. An error names the file and the place.
func (s *Files) Next(r *Record) error {
	if s.err == nil {
		s.err = s.step()
	}
	if s.err != nil {
		return s.err
	}
	*r = s.active[0].head
	return nil
}

// step brings the file with the next record to the front of active.
func (s *Files) step() error {
	if s.given {
		f := s.active[0]
		if err := f.advance(); err == nil {
			s.settle()
		} else {
			s.active = s.active[1:]
			if !errors.Is(err, io.EOF) {
				return errors.Join(err, f.close())
			}
			if err := s.finish(f); err != nil {
				return err
			}
		}
	}
	for len(s.waiting) > 0 && (len(s.active) == 0 || byHeadTime(s.waiting[0], s.active[0]) < 0) {
		if err := s.activate(); err != nil {
			return err
		}
	}
	s.given = len(s.active) > 0
	if !s.given {
		return io.EOF
	}
	return nil
}

// settle moves the first active file to its place among the others.
func (s *Files) settle() {
	for i := 1; i < len(s.active) && byHeadTime(s.active[i], s.active[i-1]) < 0; i++ {
		s.active[i], s.active[i-1] = s.active[i-1], s.active[i]
	}
}

func (s *Files) activate() error {
	f := s.waiting[0]
	if len(s.active) == maxOpenFiles {
		return fmt.Errorf("%s: more than %d files overlap in time; merge some with mergecap first", f.name, maxOpenFiles)
	}
	if f.format == nil {
		if err := f.open(); errors.Is(err, io.EOF) {
			return fmt.Errorf("%s: lost its packets while others were read", f.name)
		} else if err != nil {
			return err
		}
	}
	s.waiting, s.active = s.waiting[1:], slices.Insert(s.active, 0, f)
	s.settle()
	return nil
}

func (s *Files) finish(f *captureFile) error {
	s.warnings = append(s.warnings, f.warnings()...)
	return f.close()
}

// Progress returns the share of the files' bytes that has been read, or -1 if
// a pipe is among them. It may be called from any goroutine.
func (s *Files) Progress() float64 {
	if s.size <= 0 {
		return -1
	}
	return min(1, float64(s.read.Load())/float64(s.size))
}

// Warnings says what was amiss with the files that have been read to their end.
func (s *Files) Warnings() []string { return slices.Clone(s.warnings) }

// Close closes the files, but not standard input. Next then returns io.EOF.
func (s *Files) Close() error {
	var err error
	for _, f := range slices.Concat(s.active, s.waiting) {
		err = errors.Join(err, f.close())
	}
	s.active, s.waiting, s.err = nil, nil, cmp.Or(s.err, io.EOF)
	return err
}
