package hlssource

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	mp4 "github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/media/mux"
)

// reorderTime is how much sooner pictures are decoded: MP4 may show one before its time of decoding, and MPEG-TS may not.
const reorderTime = mux.ClockRate / 5

func (m *media) readFragments(header, data []byte) error {
	var (
		init  fmp4.Init
		parts fmp4.Parts
	)
	for descriptions := range boxes(header, "moov", "trak", "mdia", "minf", "stbl", "stsd") {
		if bytes.Contains(descriptions, []byte("sinf")) {
			return fatalError{errors.New("the channel is protected by DRM: its samples are encrypted")}
		}
	}
	if err := init.Unmarshal(bytes.NewReader(header)); err != nil {
		return fmt.Errorf("its initialization section cannot be read: %w", err)
	}
	if countSamples(data) > maxUnits { // the library would make room for them all
		return errTooManyUnits
	}
	if err := parts.Unmarshal(data); err != nil {
		return fmt.Errorf("it cannot be read: %w", err)
	}
	left := len(data)
	for _, t := range init.Tracks {
		track, ok := trackFor(t.Codec)
		if !ok && t.Codec != nil && t.Codec.IsVideo() {
			return fatalError{fmt.Errorf("MPEG-TS cannot carry its video, which is %T", t.Codec)}
		}
		if !ok || len(m.tracks) == mux.MaxTracks {
			continue
		}
		m.tracks = append(m.tracks, track)
		for _, part := range parts {
			for _, run := range part.Tracks {
				if run.ID != t.ID {
					continue
				}
				for _, s := range run.Samples {
					left -= len(s.Payload)
				}
				if left < 0 {
					return errors.New("its samples overlap")
				}
				if err := m.addRun(run, t, defaultDuration(header, t.ID)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// addRun adds to the last track.
func (m *media) addRun(run *fmp4.PartTrack, t *fmp4.InitTrack, duration uint32) error {
	track, scale, at := len(m.tracks)-1, int64(t.TimeScale), int64(run.BaseTime)
	ticks := func(n int64) int64 { return n/scale*mux.ClockRate + n%scale*mux.ClockRate/scale }
	for _, s := range run.Samples {
		data := [][]byte{s.Payload}
		switch t.Codec.(type) {
		case *mp4.H264, *mp4.H265:
			var units h264.AVCC
			if err := units.Unmarshal(s.Payload); err != nil {
				return fmt.Errorf("a picture cannot be read: %w", err)
			}
			data = units
		}
		pts, dts := ticks(at+int64(s.PTSOffset)), ticks(at)
		if m.tracks[track].IsVideo() {
			dts -= reorderTime
		}
		if err := m.add(track, pts, dts, data...); err != nil {
			return err
		}
		at += int64(cmp.Or(s.Duration, duration))
	}
	return nil
}

func trackFor(codec mp4.Codec) (t mux.Track, ok bool) {
	switch c := codec.(type) {
	case *mp4.H264:
		t = mux.Track{Codec: &codecs.H264{}, Parameters: [][]byte{c.SPS, c.PPS}}
	case *mp4.H265:
		t = mux.Track{Codec: &codecs.H265{}, Parameters: [][]byte{c.VPS, c.SPS, c.PPS}}
	case *mp4.MPEG4Audio:
		t.Codec = &codecs.MPEG4Audio{Config: c.Config}
	case *mp4.MPEG1Audio:
		t.Codec = &codecs.MPEG1Audio{}
	case *mp4.AC3:
		t.Codec = &codecs.AC3{SampleRate: c.SampleRate, ChannelCount: c.ChannelCount}
	case *mp4.EAC3:
		t.Codec = &codecs.EAC3{SampleRate: c.SampleRate, ChannelCount: c.ChannelCount}
	case *mp4.Opus:
		t.Codec = &codecs.Opus{ChannelCount: c.ChannelCount} //nolint:staticcheck // MP4 tells no more
	}
	return t, mux.Carries(t.Codec)
}

// boxes yields the content of each box at a path.
func boxes(data []byte, path ...string) iter.Seq[[]byte] {
	const header = 8
	return func(yield func([]byte) bool) {
		if len(path) == 0 {
			yield(data)
			return
		}
		for rest := data; len(rest) >= header; {
			start, size := uint64(header), uint64(cmp.Or(binary.BigEndian.Uint32(rest), uint32(len(rest))))
			if size == 1 && len(rest) >= 2*header {
				start, size = 2*header, binary.BigEndian.Uint64(rest[header:])
			}
			if size = min(size, uint64(len(rest))); size < start {
				return
			}
			if string(rest[4:header]) == path[0] {
				for content := range boxes(rest[start:size], path[1:]...) {
					if !yield(content) {
						return
					}
				}
			}
			rest = rest[size:]
		}
	}
}

func countSamples(data []byte) (n uint64) {
	for _, path := range [][]string{{"moof", "traf", "trun"}, {"moof", "trun"}, {"trun"}} {
		for run := range boxes(data, path...) {
			if len(run) >= 8 {
				n += uint64(binary.BigEndian.Uint32(run[4:]))
			}
		}
	}
	return n
}

// defaultDuration is that of a track's samples if its fragments tell none. The library does not read it.
func defaultDuration(header []byte, track int) uint32 {
	for defaults := range boxes(header, "moov", "mvex", "trex") {
		if len(defaults) >= 16 && int(binary.BigEndian.Uint32(defaults[4:])) == track {
			return binary.BigEndian.Uint32(defaults[12:])
		}
	}
	return 0
}
