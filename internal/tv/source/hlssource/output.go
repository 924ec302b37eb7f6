package hlssource

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/media/mux"
	"slwcache/internal/tv"
	"slwcache/internal/tv/source/pace"
)

// In ticks of mux.ClockRate.
const (
	maxOverlap = mux.ClockRate / 5  // by which a segment may begin before the end of the last
	maxTail    = 2 * mux.ClockRate  // by which one rendition may outlast the other before a leap
	maxApart   = 60 * mux.ClockRate // between renditions that share a clock
	headroom   = 2 * mux.ClockRate  // added to every time, so that a PCR before 0 does not wrap
)

// maxUnitsApart is how many units may go out while the renditions seem not to share a clock.
const maxUnitsApart = 500

// lane is one playlist's media on its way out.
type lane struct {
	segments <-chan segment
	segment        // the latest
	media          // its units that have yet to go
	changed  bool  // its tracks are not the muxer's
	first    int   // the muxer's number for its first track
	last     int64 // the time of the last unit that went
	leapt    bool  // the next is from before that
	started  bool
	failures int
}

// output writes the segments of a variant, and of its audio if that is apart, as one stream.
type output struct {
	*fetcher
	to    tv.Sink
	paced *pace.Writer
	lanes []*lane

	muxer    *mux.Muxer
	counters mpegts.Counters
	apart    int
	written  container // of the last segment that passed as it was, or 0
	next     uint64    // the variant's first segment that has not been begun
	begun    bool      // so next is known
}

// since is a-b for times that wrap as a PTS does.
func since(a, b int64) int64 { return (a - b) << 31 >> 31 }

func (o *output) run(ctx context.Context) error {
	for {
		for _, l := range o.lanes {
			for len(l.units) == 0 {
				if err := o.take(ctx, l); err != nil {
					return o.drain(err)
				}
			}
		}
		if err := o.emit(o.choose()); err != nil {
			return err
		}
	}
}

// drain writes what the other rendition still has when one has ended.
func (o *output) drain(why error) error {
	for _, l := range o.lanes {
		for len(l.units) > 0 && o.muxer != nil && errors.Is(why, errEnded) {
			if err := o.emit(l); err != nil {
				return err
			}
		}
	}
	return why
}

// take waits for a lane's next segment, and writes it at once if it needs no remuxing.
func (o *output) take(ctx context.Context, l *lane) error {
	broken := l.broken
	o.release(l.body)
	select {
	case l.segment = <-l.segments:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if l.broken = l.broken || broken; l.lost > 0 {
		o.to.Lost(l.lost)
	}
	if l.err != nil {
		return l.err
	}
	if l == o.lanes[0] {
		o.next, o.begun, o.paced.Hurry = l.number+1, true, l.behind
	}
	if len(o.lanes) == 1 && (l.container == transportStream || l.container == packedAudio) {
		return o.pass(l)
	}
	m, err := demux(&l.segment)
	if err != nil {
		if l.failures++; l.failures == maxFailures || errors.As(err, new(fatalError)) {
			return fmt.Errorf("segment %d: %w", l.number, err)
		}
		o.to.Lost(1)
		l.broken = true
		return nil
	}
	if len(o.lanes) > 1 {
		m.keep(l == o.lanes[0])
	}
	l.changed = l.changed || !reflect.DeepEqual(m.tracks, l.tracks)
	l.media, l.failures = m, 0
	l.leapt = l.started && len(m.units) > 0 && since(m.units[0].DTS, l.last) < -maxOverlap
	return nil
}

func (o *output) interrupt() {
	o.to.Break()
	o.paced.Break()
}

func (o *output) pass(l *lane) error {
	if o.written == packedAudio && l.container != packedAudio || o.written != packedAudio && l.container == packedAudio && (o.written != 0 || o.muxer != nil) {
		return errMixed
	}
	if l.broken || o.muxer != nil {
		o.interrupt()
	}
	l.broken, o.muxer, o.written = false, nil, l.container
	before := o.paced.Played()
	for _, data := range [][]byte{slices.Clone(l.init), l.data} {
		if l.container == transportStream {
			o.counters.Renumber(data)
		}
		if _, err := o.paced.Write(data); err != nil {
			return err
		}
	}
	if o.paced.Played() == before { // it has no clock
		return o.paced.Pass(max(l.duration, 10*time.Millisecond))
	}
	return nil
}

var errMixed = errors.New("the playlist mixes packed audio with other segments")

// choose returns the lane whose unit is next in time.
func (o *output) choose() *lane {
	if len(o.lanes) == 1 {
		return o.lanes[0]
	}
	a, b := o.lanes[0], o.lanes[1]
	gap := since(b.units[0].DTS, a.units[0].DTS)
	if o.apart++; max(gap, -gap) < maxApart {
		o.apart = 0
	}
	if gap < 0 {
		a, b = b, a
	}
	if a.leapt && !b.leapt && since(b.units[0].DTS, a.last) < maxTail {
		return b
	}
	a.leapt, b.leapt = false, false
	return a
}

func (o *output) emit(l *lane) error {
	main, u := o.lanes[0], l.units[0]
	l.units, l.last = l.units[1:], u.DTS
	switch {
	case o.apart > maxUnitsApart || o.apart > 0 && !main.started:
		return errors.New("the times of the audio rendition are over a minute from the video's")
	case o.written == packedAudio:
		return errMixed
	case l != main && !main.started: // audio from before the first picture
		return nil
	}
	l.started = true
	// A loss of audio alone does not interrupt the picture.
	broken, remake := l.broken && main.broken, l.changed || o.muxer == nil
	if broken || remake && (o.muxer != nil || o.written != 0) {
		o.interrupt()
		for _, l := range o.lanes {
			l.broken = false
		}
	}
	if l.broken = false; remake {
		var tracks []mux.Track
		for _, l := range o.lanes {
			l.first, l.changed, tracks = len(tracks), false, append(tracks, l.tracks...)
		}
		var err error
		if o.muxer, err = mux.New(o.paced, tracks); err != nil {
			return err
		}
	}
	u.Track, u.PTS, u.DTS = l.first+u.Track, u.PTS+headroom, u.DTS+headroom
	if err := o.muxer.Write(u); !errors.Is(err, mux.ErrUnit) {
		return err
	}
	return nil
}
