package playout

import (
	"bytes"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/media/audio"
	"slwcache/internal/media/mux"
)

// radio puts frames of MP3 or AAC in a transport stream.
type radio struct {
	muxer   *mux.Muxer // nil until the first frame
	packets bytes.Buffer
	rest    []byte // less than a frame
	clock   time.Duration
}

// wrap takes any number of bytes. What it returns lasts until the next call.
func (r *radio) wrap(data []byte) []byte {
	r.packets.Reset()
	data = append(r.rest, data...)
	for len(data) >= audio.HeaderBytes {
		size, duration := audio.Frame(data)
		if size > len(data) {
			break
		}
		if size > 0 {
			r.write(data[:size])
		}
		data, r.clock = data[max(size, 1):], r.clock+duration
	}
	r.rest = bytes.Clone(data)
	return r.packets.Bytes()
}

// write leaves out a frame that is malformed.
func (r *radio) write(frame []byte) {
	var codec codecs.Codec = new(codecs.MPEG1Audio)
	if isAAC := frame[1]&0x06 == 0; isAAC {
		var units mpeg4audio.ADTSPackets
		if units.Unmarshal(frame) != nil {
			return
		}
		u := units[0]
		frame, codec = u.AU, &codecs.MPEG4Audio{Config: mpeg4audio.AudioSpecificConfig{Type: u.Type, SampleRate: u.SampleRate, ChannelConfig: u.ChannelConfig}}
	}
	if r.muxer == nil {
		muxer, err := mux.New(&r.packets, []mux.Track{{Codec: codec}})
		if err != nil {
			return
		}
		r.muxer = muxer
	}
	const lead = time.Second // so that the PCR, which runs behind, is not negative
	_ = r.muxer.Write(mux.Unit{PTS: (r.clock + lead).Microseconds() * mux.ClockRate / 1e6, Data: [][]byte{frame}})
}
