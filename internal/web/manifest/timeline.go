package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/bits"
	"strings"
	"time"
)

// maxSteps limits the timeline entries read, since many representations can
// inherit one long timeline.
const maxSteps = 2_000_000

// timing holds the attributes that place segments in time. Times are in ticks.
type timing struct {
	timescale, duration, offset uint64
	startNumber, endNumber      uint64
}

func readTiming(info chain) (t timing, err error) {
	for _, a := range []struct {
		name   string
		value  *uint64
		absent uint64
	}{
		{"timescale", &t.timescale, 1},
		{"duration", &t.duration, 0},
		{"presentationTimeOffset", &t.offset, 0},
		{"startNumber", &t.startNumber, 1},
		{"endNumber", &t.endNumber, math.MaxUint64},
	} {
		if *a.value, err = attribute(info, a.name, a.absent, leadingCount); err != nil {
			return t, err
		}
	}
	t.timescale = max(t.timescale, 1)
	return t, nil
}

// scale returns n*by/over, at most the largest uint64.
func scale(n, by, over uint64) uint64 {
	high, low := bits.Mul64(n, by)
	if high >= over {
		return math.MaxUint64
	}
	quotient, _ := bits.Div64(high, low, over)
	return quotient
}

func (t timing) ticks(d time.Duration) uint64 {
	return scale(uint64(d), t.timescale, uint64(time.Second))
}

func (t timing) seconds(ticks uint64) time.Duration {
	return time.Duration(min(scale(ticks, uint64(time.Second), t.timescale), uint64(maxDuration)))
}

// slot is a segment's place: its $Number$, its $Time$ and its length.
type slot struct{ number, start, ticks uint64 }

// run is count segments of one length, of which slot is the first.
type run struct {
	slot
	count uint64
}

// after returns the place of the segment that follows the run.
func (r run) after() (slot, error) {
	high, length := bits.Mul64(r.count, r.ticks)
	next := slot{number: r.number + r.count, start: r.start + length}
	if high != 0 || next.number < r.number || next.start < r.start {
		return next, errSequence
	}
	return next, nil
}

// runs reads the timeline, or makes one from the segment duration. It makes
// none for a live stream, where only the player's clock tells what exists.
func (s *source) runs() ([]run, error) {
	if all := s.info.all("SegmentTimeline"); all != nil {
		return s.readTimeline(all[0])
	}
	s.longest = s.seconds(s.duration)
	if s.mpd.Live || s.period.length == unknown {
		return nil, nil
	}
	r := run{slot{s.startNumber, s.offset, s.duration}, 1}
	if s.duration == 0 {
		r.ticks = s.ticks(s.period.length)
	} else {
		r.count = toFill(s.ticks(s.period.length), s.duration)
	}
	if _, err := r.after(); err != nil {
		return nil, s.info[0].blame(err)
	}
	return []run{s.clip(r)}, nil
}

// toFill returns how many segments it takes to cover a length.
func toFill(length, each uint64) uint64 {
	return length/each + min(length%each, 1)
}

// clip ends a run at endNumber.
func (t timing) clip(r run) run {
	if r.number > t.endNumber {
		r.count = 0
	} else if t.endNumber-r.number < r.count {
		r.count = t.endNumber - r.number + 1
	}
	return r
}

func (s *source) readTimeline(timeline *element) ([]run, error) {
	entries := timeline.all("S")
	s.mpd.steps += len(entries)
	if s.mpd.steps > maxSteps {
		return nil, timeline.blame(fmt.Errorf("more than %d timeline entries in all", maxSteps))
	}
	runs := make([]run, 0, len(entries))
	next := slot{number: s.startNumber}
	for i, e := range entries {
		r, err := s.readRun(entries[i:], next)
		if err != nil {
			return nil, err
		}
		if next, err = r.after(); err != nil {
			return nil, e.blame(err)
		}
		s.longest = max(s.longest, s.seconds(r.ticks))
		runs = append(runs, s.clip(r))
	}
	return runs, nil
}

// readRun reads the first of some S elements.
func (s *source) readRun(entries []*element, implied slot) (r run, err error) {
	e := chain(entries[:1])
	number, numberErr := attribute(e, "n", implied.number, leadingCount)
	start, startErr := attribute(e, "t", implied.start, leadingCount)
	ticks, ticksErr := attribute(e, "d", 0, leadingCount)
	if err := cmp.Or(numberErr, startErr, ticksErr); err != nil {
		return r, err
	}
	r.slot = slot{number, start, ticks}
	if r.ticks == 0 {
		return r, e[0].blame(errors.New("d is missing or 0"))
	}
	if !strings.HasPrefix(e.attr("r"), "-") {
		repeats, err := attribute(e, "r", 0, parseSize)
		r.count = uint64(repeats) + 1
		return r, err
	}
	// A negative r repeats up to the next entry, or as far as the period goes.
	end, whole := s.periodEnd()
	if next := chain(entries[1:min(2, len(entries))]); next.attr("t") != "" {
		end, err = attribute(next, "t", 0, leadingCount)
		whole = false
	}
	length := end - min(end, r.start)
	r.count = toFill(length, r.ticks)
	if whole {
		r.count = length / r.ticks
	}
	r.count = max(r.count, 1)
	return r, err
}

// periodEnd returns the media time at which the period ends, or 0. While it is
// still running that is the time of publication, and a segment must end by then.
func (s *source) periodEnd() (end uint64, running bool) {
	p, length := s.period, s.period.length
	if s.mpd.Live && s.mpd.elapsed != unknown && p.start != unknown {
		if sofar := max(s.mpd.elapsed-p.start, 0); length == unknown || sofar < length {
			length, running = sofar, true
		}
	}
	if length == unknown {
		return 0, false
	}
	return s.offset + min(s.ticks(length), math.MaxUint64-s.offset), running
}

// slots yields at most limit segments in order: the first ones, or the newest.
func slots(runs []run, limit uint64, newest bool) iter.Seq[slot] {
	return func(yield func(slot) bool) {
		first, skip := 0, uint64(0)
		for i, room := len(runs)-1, limit; newest && i >= 0; i-- {
			if runs[i].count >= room {
				first, skip = i, runs[i].count-room
				break
			}
			room -= runs[i].count
		}
		left := limit
		for _, r := range runs[first:] {
			for i := skip; i < r.count && left > 0; i, left = i+1, left-1 {
				if !yield(slot{r.number + i, r.start + i*r.ticks, r.ticks}) {
					return
				}
			}
			skip = 0
		}
	}
}
