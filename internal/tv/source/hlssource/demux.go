package hlssource

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/eac3"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/media/audio"
	"slwcache/internal/media/mux"
)

const maxUnits = 50_000 // of one segment

var errTooManyUnits = fmt.Errorf("it has more than %d frames", maxUnits)

// media is a segment's frames, in the order of decoding.
type media struct {
	tracks []mux.Track
	units  []mux.Unit
}

func demux(s *segment) (m media, err error) {
	switch s.container {
	case transportStream:
		err = m.readTransportStream(io.MultiReader(bytes.NewReader(s.init), bytes.NewReader(s.data)))
	case fragmentedMP4:
		err = m.readFragments(s.init, s.data)
	case packedAudio, packedDolby:
		err = m.readPacked(s.tags, s.data)
	}
	switch {
	case err != nil:
		return m, err
	case len(m.units) == 0:
		return m, errors.New("it has no frames that MPEG-TS can carry")
	}
	first := m.units[0].DTS
	slices.SortStableFunc(m.units, func(a, b mux.Unit) int { return cmp.Compare(since(a.DTS, first), since(b.DTS, first)) })
	return m, nil
}

func (m *media) add(track int, pts, dts int64, data ...[]byte) error {
	if len(m.units) == maxUnits {
		return errTooManyUnits
	}
	m.units = append(m.units, mux.Unit{Track: track, PTS: pts, DTS: dts, Data: data})
	return nil
}

// keep leaves the first track of video, or of audio, if there is one.
func (m *media) keep(video bool) {
	track := slices.IndexFunc(m.tracks, func(t mux.Track) bool { return t.IsVideo() == video })
	if track < 0 {
		return
	}
	m.tracks, m.units = m.tracks[track:track+1], slices.DeleteFunc(m.units, func(u mux.Unit) bool { return u.Track != track })
	for i := range m.units {
		m.units[i].Track = 0
	}
}

func (m *media) readTransportStream(from io.Reader) error {
	r := &mpegts.Reader{R: from}
	if err := r.Initialize(); err != nil {
		return fmt.Errorf("its tracks cannot be read: %w", err)
	}
	for _, t := range r.Tracks() {
		n := len(m.tracks)
		picture := func(pts, dts int64, units [][]byte) error { return m.add(n, pts, dts, units...) }
		frames := func(pts int64, frames [][]byte) error { return m.add(n, pts, pts, frames...) }
		switch t.Codec.(type) {
		case *codecs.H264:
			r.OnDataH264(t, picture)
		case *codecs.H265:
			r.OnDataH265(t, picture)
		case *codecs.MPEG4Audio:
			r.OnDataMPEG4Audio(t, frames)
		case *codecs.MPEG4AudioLATM:
			r.OnDataMPEG4AudioLATM(t, frames)
		case *codecs.Opus:
			r.OnDataOpus(t, frames)
		case *codecs.MPEG1Audio, *codecs.AC3, *codecs.EAC3:
			// This callback gives any PES packet whole. The one for AC-3 drops those with several frames.
			r.OnDataDVBSubtitle(t, func(pts int64, data []byte) error { return m.add(n, pts, pts, data) })
		case *codecs.MPEG1Video, *codecs.MPEG4Video:
			return fatalError{errors.New("only H.264 and H.265 can be joined with audio that comes apart")}
		default:
			continue
		}
		m.tracks = append(m.tracks, mux.Track{Codec: t.Codec})
	}
	for {
		if err := r.Read(); errors.Is(err, errTooManyUnits) {
			return err
		} else if err != nil { // bytes in memory can only end
			return nil
		}
	}
}

// readPacked needs the time of the first frame, which an ID3 tag gives.
func (m *media) readPacked(tags, data []byte) error {
	_, stamp, _ := bytes.Cut(tags, []byte("com.apple.streaming.transportStreamTimestamp\x00"))
	if len(stamp) < 8 {
		return fatalError{errors.New("packed audio lacks its timestamp")}
	}
	start, played := int64(binary.BigEndian.Uint64(stamp)&(1<<33-1)), 0.0
	for len(data) > 0 {
		size, seconds, codec, payload := packedFrame(data)
		if size == 0 || size > len(data) {
			data = data[min(max(audio.Tag(data), 1), len(data)):]
			continue
		}
		if m.tracks == nil {
			m.tracks = []mux.Track{{Codec: codec}}
		}
		pts := start + int64(played*mux.ClockRate+0.5)
		if err := m.add(0, pts, pts, payload); err != nil {
			return err
		}
		data, played = data[size:], played+seconds
	}
	return nil
}

// packedFrame reads the frame that data begins with. Its size is 0 if there is none, and may be more than data has.
func packedFrame(data []byte) (size int, seconds float64, codec codecs.Codec, payload []byte) {
	const dolbyBlock, ac3Blocks = 256, 6
	var (
		adts     mpeg4audio.ADTSPackets
		dolby    ac3.SyncInfo
		enhanced eac3.SyncInfo
	)
	size, duration := audio.Frame(data)
	whole := func() []byte { return data[:min(size, len(data))] }
	switch {
	case size > 0 && data[1]&0x06 != 0: // it has a layer
		return size, duration.Seconds(), &codecs.MPEG1Audio{}, whole()
	case size > 0 && adts.Unmarshal(whole()) == nil:
		p := adts[0]
		return size, duration.Seconds(), &codecs.MPEG4Audio{Config: mpeg4audio.AudioSpecificConfig{Type: p.Type, SampleRate: p.SampleRate, ChannelConfig: p.ChannelConfig}}, p.AU
	case enhanced.Unmarshal(data) == nil && enhanced.SampleRate() > 0:
		if size = enhanced.FrameSize(); enhanced.Strmtyp != 1 && enhanced.Substreamid == 0 { // the others play along with it
			seconds = float64(dolbyBlock*enhanced.NumBlocks()) / float64(enhanced.SampleRate())
		}
		return size, seconds, &codecs.EAC3{SampleRate: enhanced.SampleRate(), ChannelCount: enhanced.ChannelCount()}, whole()
	case dolby.Unmarshal(data) == nil:
		size = dolby.FrameSize()
		return size, float64(dolbyBlock*ac3Blocks) / float64(dolby.SampleRate()), &codecs.AC3{SampleRate: dolby.SampleRate(), ChannelCount: 2}, whole()
	}
	return 0, 0, nil, nil
}
