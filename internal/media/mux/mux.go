// Package mux puts access units into one MPEG-TS programme, without transcoding.
package mux

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
)

const (
	// ClockRate is the ticks of a second in a Unit's times.
	ClockRate = 90_000
	// MaxTracks keeps the PMT within one packet.
	MaxTracks = 8
)

// Track is one elementary stream.
type Track struct {
	Codec codecs.Codec
	// Parameters are the VPS, SPS and PPS, or the header of MPEG-4 video, if the source gives them apart.
	// They go before each key frame that lacks its own.
	Parameters [][]byte
}

// IsVideo corrects the library, which takes MPEG audio for video.
func (t Track) IsVideo() bool {
	_, audio := t.Codec.(*codecs.MPEG1Audio)
	return t.Codec.IsVideo() && !audio
}

// Unit is the NAL units of one picture, one frame of other video, or frames of audio.
type Unit struct {
	Track    int
	PTS, DTS int64 // any values: they wrap. DTS counts only for H.264 and H.265.
	Data     [][]byte
}

// Muxer is for one goroutine.
type Muxer struct {
	to         io.Writer
	packets    bytes.Buffer
	writer     mpegts.Writer
	parameters [][][]byte
	leader     int // the track with the clock, until it has begun; then -1
	early      []Unit
}

// maxEarly is how many units of other tracks wait for the first picture. Beyond it they go without.
const maxEarly = 256

// Carries reports whether a Muxer can write a coding.
func Carries(codec codecs.Codec) bool {
	switch c := codec.(type) {
	case *codecs.H264, *codecs.H265, *codecs.MPEG1Video, *codecs.MPEG4Video,
		*codecs.MPEG1Audio, *codecs.MPEG4AudioLATM, *codecs.AC3, *codecs.EAC3, *codecs.Opus:
		return true
	case *codecs.MPEG4Audio:
		return c.SampleRate > 0
	}
	return false
}

// New returns a muxer that writes whole packets, once for each unit. The first track of video has the clock.
func New(to io.Writer, tracks []Track) (*Muxer, error) {
	if len(tracks) == 0 || len(tracks) > MaxTracks {
		return nil, fmt.Errorf("there are %d tracks that MPEG-TS can carry, and 1 to %d are needed", len(tracks), MaxTracks)
	}
	m := &Muxer{to: to}
	for _, t := range tracks {
		if !Carries(t.Codec) {
			return nil, fmt.Errorf("MPEG-TS cannot carry %T", t.Codec)
		}
		m.writer.Tracks = append(m.writer.Tracks, &mpegts.Track{Codec: t.Codec})
		m.parameters = append(m.parameters, slices.DeleteFunc(slices.Clone(t.Parameters), isEmpty))
	}
	m.leader = slices.IndexFunc(tracks, Track.IsVideo)
	m.writer.W = &m.packets
	return m, m.writer.Initialize()
}

func isEmpty(b []byte) bool { return len(b) == 0 }

// ErrUnit says that one unit could not be written. The next may be.
var ErrUnit = errors.New("a frame is malformed")

// Write may keep the unit's data until the first picture has come.
func (m *Muxer) Write(u Unit) error {
	if slices.ContainsFunc(u.Data, isEmpty) {
		u.Data = slices.DeleteFunc(slices.Clone(u.Data), isEmpty)
	}
	switch {
	case len(u.Data) == 0:
		return nil
	case m.leader >= 0 && u.Track != m.leader && len(m.early) < maxEarly: // the library gives the clock to the first it sees
		m.early = append(m.early, u)
		return nil
	}
	early, err := m.early, error(nil)
	if u.Track == m.leader {
		early = slices.Insert(early, 0, u)
	} else {
		early = append(early, u)
	}
	m.leader, m.early = -1, nil
	for _, u := range early {
		if bad := m.write(u); bad != nil {
			err = fmt.Errorf("%w: %w", ErrUnit, bad)
		}
	}
	if _, failed := m.packets.WriteTo(m.to); failed != nil {
		return failed
	}
	return err
}

func (m *Muxer) write(u Unit) error {
	const period = 1 << 33
	w, t, parameters := &m.writer, m.writer.Tracks[u.Track], m.parameters[u.Track]
	pts, dts := u.PTS&(period-1), u.DTS&(period-1)
	switch t.Codec.(type) {
	case *codecs.H264:
		if h264.IsRandomAccess(u.Data) {
			u.Data = withParameters(u.Data, parameters, 0x1f, byte(h264.NALUTypeAccessUnitDelimiter), byte(h264.NALUTypeSPS))
		}
		return w.WriteH264(t, pts, dts, u.Data)
	case *codecs.H265:
		if h265.IsRandomAccess(u.Data) {
			u.Data = withParameters(u.Data, parameters, 0x7e, byte(h265.NALUType_AUD_NUT)<<1, byte(h265.NALUType_SPS_NUT)<<1)
		}
		return w.WriteH265(t, pts, dts, u.Data)
	case *codecs.MPEG1Video:
		return w.WriteMPEG1Video(t, pts, withHeader(u.Data, parameters, 0xb8))
	case *codecs.MPEG4Video:
		return w.WriteMPEG4Video(t, pts, withHeader(u.Data, parameters, 0xb3))
	case *codecs.MPEG4Audio:
		return w.WriteMPEG4Audio(t, pts, u.Data)
	case *codecs.MPEG4AudioLATM:
		return w.WriteMPEG4AudioLATM(t, pts, u.Data)
	case *codecs.Opus:
		return w.WriteOpus(t, pts, u.Data)
	}
	// The other audio goes as it is. WriteMPEG1Audio would refuse the low rates of MPEG-2.
	return w.WriteAC3(t, pts, slices.Concat(u.Data...))
}

// withParameters puts them after the delimiter, unless there is an SPS. The mask picks a NAL unit's type.
func withParameters(units, parameters [][]byte, mask, delimiter, sps byte) [][]byte {
	if slices.ContainsFunc(units, func(u []byte) bool { return u[0]&mask == sps }) {
		return units
	}
	at := 0
	if units[0][0]&mask == delimiter {
		at = 1
	}
	return slices.Concat(units[:at], parameters, units[at:])
}

// withHeader puts it before a frame that begins with the start code of a group of pictures.
func withHeader(frame, header [][]byte, group byte) []byte {
	if bytes.HasPrefix(frame[0], []byte{0, 0, 1, group}) {
		frame = slices.Concat(header, frame)
	}
	return slices.Concat(frame...)
}
