package hlssource

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"slwcache/internal/media/audio"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/web/manifest"
)

type container uint8

const (
	transportStream container = iota + 1
	fragmentedMP4
	packedAudio // MP3 or AAC, which a tape takes as it is
	packedDolby
)

// segment is one in the clear, or why there are no more.
type segment struct {
	container
	body       []byte // to be released
	init, data []byte
	tags       []byte // the ID3 before packed audio
	number     uint64
	duration   time.Duration

	lost           int // before it
	broken, behind bool
	err            error
}

func (f *follower) fetchSegment(ctx context.Context, e manifest.Entry) (s segment, err error) {
	if e.Map != f.init.Ref {
		var data []byte
		if e.Map.URL != "" {
			if data, err = f.fetchClear(ctx, e.Map, e.MapKeys, e.Sequence, maxInitBytes); err != nil {
				return s, fmt.Errorf("its initialization section: %w", err)
			}
		}
		f.release(f.init.data)
		f.init.Ref, f.init.data = e.Map, data
	}
	s = segment{init: f.init.data, number: e.Sequence, duration: min(e.Duration, maxTarget)}
	if s.body, err = f.fetchClear(ctx, e.Ref, e.Keys, e.Sequence, maxSegmentBytes); err != nil {
		return s, err
	}
	if !s.identify() {
		f.release(s.body)
		f.key.url = "" // it may have changed under its name
		return s, errors.New("it is not MPEG-TS, fragmented MP4 or audio")
	}
	return s, nil
}

// identify finds the media in the body. Some servers put a picture's header before MPEG-TS.
func (s *segment) identify() bool {
	const reach, proof = 8 << 10, 5
	s.data = s.body
	for n := audio.Tag(s.data); n > 0 && n <= len(s.data); n = audio.Tag(s.data) {
		s.data = s.data[n:]
	}
	s.tags = s.body[:len(s.body)-len(s.data)]
	opening := s.data[:min(len(s.data), reach)]
	packets := min(len(opening)/mpegts.PacketSize, proof)
	frame, _ := audio.Frame(opening)
	switch at := mpegts.Sync(opening, max(packets, 1)); {
	case len(opening) >= 8 && slices.Contains([]string{"ftyp", "styp", "sidx", "moof", "emsg", "prft", "free"}, string(opening[4:8])):
		if s.container = fragmentedMP4; s.init == nil {
			s.init = s.data
		}
	case at == 0 && packets > 0, at > 0 && packets == proof:
		s.container, s.data = transportStream, s.data[at:]
		s.data = s.data[:len(s.data)-len(s.data)%mpegts.PacketSize]
	case frame > 0, len(s.tags) > 0 && audio.Sync(opening, proof) >= 0:
		s.container = packedAudio
	case bytes.HasPrefix(opening, []byte{0x0b, 0x77}):
		s.container = packedDolby
	}
	if s.container != fragmentedMP4 && (s.container != transportStream || mpegts.Sync(s.init, 1) != 0) {
		s.init = nil
	}
	return s.container != 0
}
