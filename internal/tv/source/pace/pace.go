// Package pace writes MPEG-TS or audio at the speed at which it plays, so that
// what comes in segments or as a file has true positions on a tape.
package pace

import (
	"context"
	"io"
	"time"

	"slwcache/internal/media/audio"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
)

const (
	// MaxLead is enough for a player to probe a stream and to fill its buffer.
	MaxLead = 3 * time.Second

	batch        = 50 * time.Millisecond
	maxClockStep = 5 * time.Second // a longer one is a leap
	maxUnclocked = 256             // PCRs on other PIDs, after which the clock is taken from those
)

// Writer is for one goroutine.
type Writer struct {
	// Hurry makes it a twentieth faster, to gain on a source.
	Hurry bool

	ctx     context.Context //nolint:containedctx // Write has none
	to      io.Writer
	lead    time.Duration
	due     time.Time // of the next byte
	played  time.Duration
	partial []byte // of a packet or frame

	clockPID  uint16
	pcr       time.Duration
	unclocked int
}

// New returns a writer that runs ahead by lead at the start, and after a stall.
func New(ctx context.Context, to io.Writer, lead time.Duration) *Writer {
	return &Writer{ctx: ctx, to: to, lead: lead}
}

// Played is the length in time of all that has been written, leaps aside.
func (w *Writer) Played() time.Duration { return w.played }

// Break says that the clock does not go on from where it was.
func (w *Writer) Break() { w.clockPID, w.partial = 0, nil }

// Pass lets time go by that the stream's own clock has not told.
func (w *Writer) Pass(d time.Duration) error {
	w.advance(d)
	return w.wait()
}

func (w *Writer) advance(d time.Duration) {
	if earliest := time.Now().Add(-w.lead); w.due.Before(earliest) {
		w.due = earliest
	}
	if w.played += d; w.Hurry {
		d -= d / 20
	}
	w.due = w.due.Add(d)
}

func (w *Writer) wait() error {
	if d := time.Until(w.due); d > 0 {
		pause.For(w.ctx, d)
	}
	return context.Cause(w.ctx)
}

// Write keeps back a packet or frame that is not yet whole.
func (w *Writer) Write(p []byte) (int, error) {
	data := p
	if len(w.partial) > 0 {
		data = append(w.partial, p...) //nolint:gocritic // partial is set below
	}
	for at := 0; ; {
		size, step := w.measure(data[at:])
		if step > 0 {
			w.advance(step)
		}
		if early := step > 0 && time.Until(w.due) >= batch; early || size == 0 {
			if _, err := w.to.Write(data[:at]); err != nil {
				return 0, err
			}
			if data, at = data[at:], 0; size == 0 {
				w.partial = append(w.partial[:0], data...)
				return len(p), context.Cause(w.ctx)
			}
			if err := w.wait(); err != nil {
				return 0, err
			}
		}
		at += size
	}
}

// measure returns the size of what data begins with, or 0 if it needs more, and how far that moves the clock.
func (w *Writer) measure(data []byte) (size int, step time.Duration) {
	size, step = audio.Frame(data)
	switch {
	case len(data) < max(size, audio.HeaderBytes):
		return 0, 0
	case size > 0:
		return size, step
	case mpegts.Sync(data[:1], 1) != 0:
		return 1, 0
	case len(data) < mpegts.PacketSize:
		return 0, 0
	}
	return mpegts.PacketSize, w.readClock((*mpegts.Packet)(data))
}

func (w *Writer) readClock(p *mpegts.Packet) (step time.Duration) {
	pcr, ok := p.PCR()
	switch {
	case !ok:
		return 0
	case w.clockPID == p.PID():
		step = (pcr - w.pcr + mpegts.PCRPeriod) % mpegts.PCRPeriod
	case w.clockPID != 0 && w.unclocked < maxUnclocked:
		w.unclocked++
		return 0
	}
	if w.clockPID, w.pcr, w.unclocked = p.PID(), pcr, 0; step > maxClockStep {
		return 0
	}
	return step
}
