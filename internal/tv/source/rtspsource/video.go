package rtspsource

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"
	"github.com/pion/rtp"

	"slwcache/internal/media/keyframe"
)

const (
	maxPicture, maxParts = 8 << 20, 16 << 10 // bytes; packets or NAL units
	maxReordered         = 16                // pictures
	maxParameters        = 64 << 10          // bytes that are repeated at key frames
	usualFrame           = 40 * time.Millisecond
)

// pictures ends each picture where the timestamp changes, as cameras set the marker on every
// slice, or on none. Finish may say that there is no picture yet, only what goes before one.
func pictures(codec codecs.Codec, read depacketizer, finish func(*frame) bool) coding {
	var open frame
	size := 0
	return coding{codec: codec, video: true, unpack: func(p *rtp.Packet, pts time.Duration) (done []frame, err error) {
		if pts != open.pts && open.data != nil && finish(&open) {
			done, open, size = []frame{open}, frame{}, 0
		}
		parts, err := read(p)
		open.pts = pts
		for _, part := range parts {
			if len(part) > 0 {
				open.data, size = append(open.data, part), size+len(part)
			}
		}
		if size > maxPicture || len(open.data) > maxParts {
			open, size, err = frame{}, 0, fmt.Errorf("a picture has over %d bytes or %d parts", maxPicture, maxParts)
		}
		return done, err
	}}
}

// nalUnits has gortsplib give up each unit as soon as it is whole.
func nalUnits(decode depacketizer) depacketizer {
	return func(p *rtp.Packet) ([][]byte, error) {
		p.Marker = true
		return decode(p)
	}
}

// mpegVideo reads RFC 2250.
func mpegVideo(p *rtp.Packet) ([][]byte, error) {
	const extended = 0x04
	header := 4
	if len(p.Payload) > 0 && p.Payload[0]&extended != 0 {
		header += 4
	}
	if len(p.Payload) < header {
		return nil, errShort
	}
	return [][]byte{p.Payload[header:]}, nil
}

// sequence repeats the latest header of MPEG-1, 2 or 4 video before each group of pictures.
type sequence struct {
	group, picture byte // start codes
	header         []byte
}

func (s *sequence) finish(f *frame) bool {
	data := slices.Concat(f.data...)
	picture := bytes.Index(data, []byte{0, 0, 1, s.picture})
	if picture < 0 {
		return false
	}
	switch group := bytes.Index(data[:picture], []byte{0, 0, 1, s.group}); {
	case group == 0:
		data = slices.Concat(s.header, data)
	case group > 0 && group <= maxParameters:
		s.header = bytes.Clone(data[:group])
	}
	f.data = [][]byte{data}
	return true
}

// nalStream gives H.264 and H.265 what RTP lacks: the latest parameter sets at each key frame, and times for decoding.
type nalStream struct {
	kind       func(unit []byte) byte
	first, sps byte // the first kind of parameter set, and the SPS; the PPS comes next
	delimiter  byte
	isSlice    func(kind byte) bool
	detect     keyframe.Detector
	reordered  func(sps []byte) int // by how many pictures, at most

	sets    map[byte][][]byte
	depth   int
	waiting []time.Duration // times of showing that are yet to be used for decoding, in order
	decoded time.Duration
}

func newH264(sets ...[]byte) *nalStream {
	s := &nalStream{
		kind: func(unit []byte) byte { return unit[0] & 0x1f }, first: 7, sps: 7, delimiter: 9,
		isSlice: func(kind byte) bool { return kind >= 1 && kind <= 5 }, detect: keyframe.H264,
		reordered: func(unit []byte) int {
			const baseline, inOrder, usual = 66, 2, 2
			var sps h264.SPS
			switch err := sps.Unmarshal(unit); {
			case err == nil && sps.VUI != nil && sps.VUI.BitstreamRestriction != nil:
				return int(sps.VUI.BitstreamRestriction.MaxNumReorderFrames)
			case err == nil && (sps.ProfileIdc == baseline || sps.PicOrderCntType == inOrder):
				return 0
			}
			return usual
		},
	}
	s.learn(sets)
	return s
}

func newH265(sets ...[]byte) *nalStream {
	s := &nalStream{
		kind: func(unit []byte) byte { return unit[0] >> 1 & 0x3f }, first: 32, sps: 33, delimiter: 35,
		isSlice: func(kind byte) bool { return kind < 32 }, detect: keyframe.H265,
		reordered: func(unit []byte) int {
			var sps h265.SPS
			if sps.Unmarshal(unit) != nil || len(sps.MaxNumReorderPics) == 0 {
				return 0
			}
			return int(slices.Max(sps.MaxNumReorderPics))
		},
	}
	s.learn(sets)
	return s
}

// learn takes the parameter sets among some units in place of the last of their kinds, and returns those kinds.
func (s *nalStream) learn(units [][]byte) (kinds []byte) {
	size := 0
	for _, unit := range units {
		if len(unit) == 0 || s.kind(unit) < s.first || s.kind(unit) > s.sps+1 || size+len(unit) > maxParameters {
			continue
		}
		kind := s.kind(unit)
		if s.sets == nil {
			s.sets = map[byte][][]byte{}
		}
		if !slices.Contains(kinds, kind) {
			kinds, s.sets[kind] = append(kinds, kind), nil
		}
		s.sets[kind], size = append(s.sets[kind], bytes.Clone(unit)), size+len(unit)
		if kind == s.sps {
			s.depth = max(s.depth, min(s.reordered(unit), maxReordered))
		}
	}
	return kinds
}

func (s *nalStream) finish(f *frame) bool {
	if !slices.ContainsFunc(f.data, func(unit []byte) bool { return s.isSlice(s.kind(unit)) }) {
		return false
	}
	// The muxer writes a delimiter of its own, in the right place.
	f.data = slices.DeleteFunc(f.data, func(unit []byte) bool { return s.kind(unit) == s.delimiter })
	own := s.learn(f.data)
	if len(own) <= int(s.sps+1-s.first) && slices.ContainsFunc(f.data, func(unit []byte) bool { return s.detect(unit) == keyframe.Key }) {
		var sets [][]byte
		for kind := s.first; kind <= s.sps+1; kind++ {
			sets = append(sets, s.sets[kind]...)
		}
		f.data = slices.Concat(sets, slices.DeleteFunc(f.data, func(unit []byte) bool { return slices.Contains(own, s.kind(unit)) }))
	}
	f.delay = f.pts - s.decodingTime(f.pts)
	return true
}

// decodingTime is the time of showing of the picture that is depth earlier. That needs no slice
// to be parsed, and so holds through losses, open groups and field pictures.
func (s *nalStream) decodingTime(pts time.Duration) time.Duration {
	if pts <= s.decoded && s.depth < maxReordered { // the SPS has promised too much
		s.depth++
	}
	at, _ := slices.BinarySearch(s.waiting, pts)
	s.waiting = slices.Insert(s.waiting, at, pts)
	dts := s.waiting[0]
	if missing := s.depth + 1 - len(s.waiting); missing > 0 {
		dts -= time.Duration(missing) * usualFrame
	} else {
		s.waiting = slices.Delete(s.waiting, 0, 1)
	}
	s.decoded = min(max(dts, s.decoded+time.Millisecond), pts)
	return s.decoded
}
