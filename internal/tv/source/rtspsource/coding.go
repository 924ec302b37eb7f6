package rtspsource

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpac3"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpfragmented"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph265"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/substructs"
	"github.com/pion/rtp"

	"slwcache/internal/media/audio"
)

// coding is how a track comes out of RTP. Its unpack is nil if MPEG-TS cannot carry it.
type coding struct {
	codec  codecs.Codec
	video  bool
	unpack func(p *rtp.Packet, pts time.Duration) ([]frame, error)
}

// frame is a picture, or some sound. It is decoded by delay before it is shown.
type frame struct {
	pts, delay time.Duration
	data       [][]byte
}

var errShort = errors.New("a packet is too short")

// incomplete are the errors by which gortsplib asks for the next packet.
var incomplete = []error{
	rtph264.ErrMorePacketsNeeded, rtph265.ErrMorePacketsNeeded, rtpmpeg4audio.ErrMorePacketsNeeded,
	rtpac3.ErrMorePacketsNeeded, rtpfragmented.ErrMorePacketsNeeded,
}

func codingOf(f format.Format) coding {
	switch f := f.(type) {
	case *format.H264:
		if d, err := f.CreateDecoder(); err == nil {
			return pictures(&codecs.H264{}, nalUnits(d.Decode), newH264(f.SPS, f.PPS).finish)
		}
	case *format.H265:
		if d, err := f.CreateDecoder(); err == nil {
			return pictures(&codecs.H265{}, nalUnits(d.Decode), newH265(f.VPS, f.SPS, f.PPS).finish)
		}
	case *format.MPEG1Video:
		return pictures(&codecs.MPEG1Video{}, mpegVideo, (&sequence{group: 0xb8, picture: 0}).finish)
	case *format.MPEG4Video:
		return pictures(&codecs.MPEG4Video{}, whole, (&sequence{group: 0xb3, picture: 0xb6, header: f.Config}).finish)
	case *format.MPEG4Audio:
		if d, err := f.CreateDecoder(); err == nil {
			return sound(&codecs.MPEG4Audio{Config: *f.Config}, d.Decode)
		}
	case *format.MPEG4AudioLATM:
		return latm(f)
	case *format.MPEG1Audio:
		return sound(&codecs.MPEG1Audio{}, mpegAudio())
	case *format.AC3:
		if d, err := f.CreateDecoder(); err == nil {
			return sound(&codecs.AC3{SampleRate: f.SampleRate, ChannelCount: f.ChannelCount}, d.Decode)
		}
	case *format.Opus:
		return sound(&codecs.Opus{Desc: &substructs.OpusAudioDescriptor{ChannelConfigCode: uint8(max(f.ChannelCount, 2))}}, whole) // an SDP need not say that it is stereo
	}
	return coding{}
}

// depacketizer returns the parts of a frame that a packet completes.
type depacketizer func(*rtp.Packet) ([][]byte, error)

func whole(p *rtp.Packet) ([][]byte, error) { return [][]byte{p.Payload}, nil }

func sound(codec codecs.Codec, read depacketizer) coding {
	return coding{codec: codec, unpack: func(p *rtp.Packet, pts time.Duration) ([]frame, error) {
		data, err := read(p)
		if len(data) == 0 {
			return nil, err
		}
		return []frame{{pts: pts, data: data}}, err
	}}
}

// mpegAudio reads RFC 2250, for every layer and rate.
func mpegAudio() depacketizer {
	var held []byte
	return func(p *rtp.Packet) ([][]byte, error) {
		const header = 4
		if len(p.Payload) <= header {
			return nil, errShort
		}
		switch offset := int(p.Payload[2])<<8 | int(p.Payload[3]); offset {
		case 0:
			held = bytes.Clone(p.Payload[header:])
		case len(held):
			held = append(held, p.Payload[header:]...)
		default: // the start is lost
			return nil, nil
		}
		if size, _ := audio.Frame(held); size > len(held) {
			return nil, nil
		}
		data := held
		held = nil
		return [][]byte{data}, nil
	}
}

// latm becomes ADTS if its config is in the SDP, which MPEG-TS has no other place for.
func latm(f *format.MPEG4AudioLATM) coding {
	d, err := f.CreateDecoder()
	if err != nil {
		return coding{}
	}
	var codec codecs.Codec = &codecs.MPEG4AudioLATM{}
	if !f.CPresent {
		codec = &codecs.MPEG4Audio{Config: *f.StreamMuxConfig.Programs[0].Layers[0].AudioSpecificConfig}
	}
	return sound(codec, func(p *rtp.Packet) (frames [][]byte, err error) {
		raw, err := d.Decode(p)
		if err != nil {
			return nil, err
		} else if f.CPresent {
			return [][]byte{raw}, nil
		}
		// Each frame follows its length. GStreamer's config claims otherwise, so that is not asked.
		for len(raw) > 0 {
			more := slices.IndexFunc(raw, func(b byte) bool { return b != 0xff })
			if more < 0 || 0xff*more+int(raw[more]) >= len(raw)-more {
				return frames, errShort
			}
			end := more + 1 + 0xff*more + int(raw[more])
			frames, raw = append(frames, raw[more+1:end]), raw[end:]
		}
		return frames, nil
	})
}
