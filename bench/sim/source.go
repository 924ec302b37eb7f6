package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"slwcache/internal/units"
	"slwcache/traces"
)

// maxBytes is the most that a trace's requests may add up to.
const maxBytes = 1 << 62

var errEnded = errors.New("the trace has ended")

// batch is a stretch of the trace. Jobs share it, and only read it.
type batch struct {
	requests []traces.Request
	origin   time.Duration // the time of the trace's first request
	first    uint64        // the position of requests[0]; they count from 1
	warm     int           // how many belong to the warm-up
	previous []uint64      // for opt and belady: each piece's previous request, or 0
	playing  sync.WaitGroup
}

func newBatch(length int) *batch { return &batch{requests: make([]traces.Request, length)} }

func (b *batch) counted() []traces.Request { return b.requests[b.warm:] }

func sizeOf(r *traces.Request) int64 {
	if r.Size <= 0 {
		return traces.DefaultSize
	}
	return r.Size
}

// source cuts a trace into batches, and counts it.
type source struct {
	reader traces.Reader
	cfg    Config
	future *future // nil without opt and belady

	origin, latest        time.Duration
	warm, requests, bytes int64
	ended                 bool
}

// fill returns errEnded after the last batch.
func (s *source) fill(ctx context.Context, b *batch) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := s.read(b); err != nil {
		return err
	}
	if err := s.count(b); err != nil {
		return err
	}
	fraction := -1.0
	if r, ok := s.reader.(interface{ Progress() float64 }); ok {
		fraction = r.Progress()
	}
	if s.future != nil && s.future.trace != nil {
		s.show(fraction / 2) // the replay is still to come
	} else {
		s.show(fraction)
	}
	if s.future == nil {
		return nil
	}
	return s.future.link(b, fraction)
}

func (s *source) show(fraction float64) {
	if s.cfg.Progress != nil {
		s.cfg.Progress(fraction)
	}
}

func (s *source) read(b *batch) error {
	all, filled := b.requests[:cap(b.requests)], 0
	for !s.ended && filled < len(all) {
		n, err := s.reader.Read(all[filled:])
		filled += n
		s.ended = err == io.EOF //nolint:errorlint // a wrapped EOF is a trace cut short
		if err != nil && !s.ended {
			return err
		}
	}
	b.requests = all[:filled]
	if filled == 0 {
		return errEnded
	}
	return nil
}

func (s *source) count(b *batch) error {
	b.first, b.warm = uint64(s.warm+s.requests)+1, 0
	if b.first == 1 {
		s.origin = b.requests[0].Time
	}
	b.origin = s.origin
	for s.requests == 0 && b.warm < len(b.requests) && b.requests[b.warm].Time-s.origin < s.cfg.Warmup {
		b.warm++
	}
	counted, bytes := b.counted(), uint64(s.bytes)
	for i := range counted {
		bytes += uint64(sizeOf(&counted[i]))
		if bytes > maxBytes {
			return fmt.Errorf("the trace's sizes add up to more than %s", units.Bytes(int64(maxBytes)))
		}
	}
	s.warm += int64(b.warm)
	s.requests += int64(len(counted))
	s.bytes, s.latest = int64(bytes), b.requests[len(b.requests)-1].Time-s.origin
	return nil
}

// check refuses a pass that counted nothing.
func (s *source) check() error {
	switch {
	case s.requests > 0:
		return nil
	case s.warm == 0:
		return errors.New("the trace has no requests")
	}
	return fmt.Errorf("the warm-up of %s swallows the whole trace, which lasts %s", s.cfg.Warmup, s.latest)
}
