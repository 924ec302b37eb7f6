package record

import (
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"

	"slwcache/internal/media/keyframe"
)

// Clock is the rate of a track's timestamps.
type Clock int64

// Ticks is a time on the clock.
func (c Clock) Ticks(d time.Duration) int64 {
	return int64(d/time.Second)*int64(c) + int64(d%time.Second)*int64(c)/int64(time.Second)
}

// Time is rounded up, so that Ticks gives the same ticks back.
func (c Clock) Time(ticks int64) time.Duration {
	rate := int64(c)
	return time.Duration(ticks/rate)*time.Second + time.Duration((ticks%rate*int64(time.Second)+rate-1)/rate)
}

// Tracks is what recording and playing need of a channel's description.
type Tracks struct {
	Clocks   []Clock
	Lead     int  // the track whose key frames divide the others
	Pictures bool // the lead track has whole pictures, which can be played at another speed
	MPEGTS   bool // the lead track is a transport stream
	format   format.Format
}

// TracksOf needs one medium at least.
func TracksOf(medias []*description.Media) (t Tracks) {
	const other, video, transportStream, pictures = 1, 2, 3, 4
	best := 0
	for i, m := range medias {
		rank := other
		if m.Type == description.MediaTypeVideo {
			rank = video
		}
		switch m.Formats[0].(type) {
		case *format.H264, *format.H265:
			rank = pictures
		case *format.MPEGTS:
			rank = transportStream
		}
		if rank > best {
			t.Lead, t.format, best = i, m.Formats[0], rank
		}
		t.Clocks = append(t.Clocks, Clock(max(m.Formats[0].ClockRate(), 1)))
	}
	t.Pictures, t.MPEGTS = best == pictures, best == transportStream
	return t
}

// LeadClock is the lead track's.
func (t *Tracks) LeadClock() Clock { return t.Clocks[t.Lead] }

// detector returns nil where any frame will do to begin with.
func (t *Tracks) detector() keyframe.Detector {
	switch t.format.(type) {
	case *format.H264:
		return keyframe.H264
	case *format.H265:
		return keyframe.H265
	case *format.MPEGTS:
		return keyframe.MPEGTS()
	}
	return nil
}
