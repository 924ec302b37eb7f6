package hlssource

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	mp4 "github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mux"
	"slwcache/internal/tv/source/pace"
)

func FuzzSegment(f *testing.F) {
	var (
		header, part seekablebuffer.Buffer
		stream       bytes.Buffer
	)
	m, err := mux.New(&stream, []mux.Track{{Codec: &codecs.H264{}}, {Codec: &codecs.MPEG1Audio{}}})
	if err := errors.Join(err,
		m.Write(mux.Unit{Data: [][]byte{{0x65, 1}}}), m.Write(mux.Unit{Track: 1, Data: [][]byte{{0xff, 0xfb}}}),
		(&fmp4.Init{Tracks: []*fmp4.InitTrack{{ID: 1, TimeScale: 48000, Codec: &mp4.Opus{ChannelCount: 2}}}}).Marshal(&header),
		(&fmp4.Part{Tracks: []*fmp4.PartTrack{{ID: 1, Samples: []*fmp4.Sample{{Payload: []byte{1}}}}}}).Marshal(&part),
	); err != nil {
		f.Fatal(err)
	}
	const tag = "ID3\x04\x00\x00\x00\x00\x00\x35com.apple.streaming.transportStreamTimestamp\x0012345678"
	f.Add(header.Bytes(), part.Bytes())
	f.Add([]byte{}, stream.Bytes())
	f.Add([]byte{}, append([]byte(tag), tslab.Audio(0, 1)...))
	f.Add([]byte{}, append([]byte(tag+"\x0b\x77\x00\x00\x00\x40"), make([]byte, 130)...))
	f.Fuzz(func(t *testing.T, init, body []byte) {
		s := segment{init: init, body: body}
		if !s.identify() {
			return
		}
		if n, err := pace.New(t.Context(), io.Discard, 1<<62).Write(s.data); n != len(s.data) {
			t.Errorf("%d of %d bytes were paced: %v", n, len(s.data), err)
		}
		got, err := demux(&s)
		if err != nil {
			return
		}
		if m, err := mux.New(io.Discard, got.tracks); err == nil {
			for _, u := range got.units {
				if err := m.Write(u); err != nil && !errors.Is(err, mux.ErrUnit) {
					t.Error(err)
				}
			}
		}
	})
}
