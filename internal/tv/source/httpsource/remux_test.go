package httpsource_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	mp4 "github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/media/mux"
)

// A picture lasts 40 ms and a frame of sound 32. Each holds its number as text.
const pictureTicks, soundTicks = 3600, 2880

var (
	sps = []byte{0x67, 0x42, 0xc0, 0x0b, 0xda, 0x0a, 0x37, 0xe4, 0xc0, 0x44, 0, 0, 3, 0, 4, 0, 0, 3, 0, 0xc8, 0x3c, 0x50, 0xaa, 0x80}
	aac = mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: 32000, ChannelConfig: 2}
)

// programme's clock is at origin for its first frame, and goes back to that at segment leap.
type programme struct {
	origin int64
	leap   int
}

func (p programme) units(n int, step int64) (units []mux.Unit) {
	const length = 2 * mux.ClockRate
	shift := p.origin
	if p.leap > 0 && n >= p.leap {
		shift -= int64(p.leap) * length
	}
	for i := (int64(n)*length + step - 1) / step; i*step < int64(n+1)*length; i++ {
		data := fmt.Appendf(nil, "A%d", i)
		if len(units) == 0 {
			data[0] = 0x65
		}
		units = append(units, mux.Unit{PTS: i*step + shift, DTS: i*step + shift, Data: [][]byte{data}})
	}
	return units
}

func (p programme) transport(codec codecs.Codec, step int64) func(int) []byte {
	return func(n int) []byte {
		var b bytes.Buffer
		m, _ := mux.New(&b, []mux.Track{{Codec: codec, Parameters: [][]byte{sps, {0x68, 1}}}})
		for _, u := range p.units(n, step) {
			_ = m.Write(u)
		}
		return b.Bytes()
	}
}

func (p programme) fragments(step int64) func(int) []byte {
	return func(n int) []byte {
		units := p.units(n, step)
		track := &fmp4.PartTrack{ID: 1, BaseTime: uint64(units[0].DTS * 10)}
		for _, u := range units {
			s := &fmp4.Sample{Duration: uint32(step * 10), Payload: u.Data[0]}
			if step == pictureTicks {
				s.Payload = append([]byte{0, 0, 0, byte(len(s.Payload))}, s.Payload...)
			}
			track.Samples = append(track.Samples, s)
		}
		var b seekablebuffer.Buffer
		_ = (&fmp4.Part{Tracks: []*fmp4.PartTrack{track}}).Marshal(&b)
		return b.Bytes()
	}
}

func (p programme) packed(n int) []byte {
	units := p.units(n, soundTicks)
	var frames mpeg4audio.ADTSPackets
	for _, u := range units {
		frames = append(frames, &mpeg4audio.ADTSPacket{Type: aac.Type, SampleRate: aac.SampleRate, ChannelConfig: 2, AU: u.Data[0]})
	}
	sound, _ := frames.Marshal()
	return packed(uint64(units[0].PTS), sound)
}

func (r *rig) rendition(folder string, p programme, codec mp4.Codec, media func(int) []byte) {
	var b seekablebuffer.Buffer
	if codec != nil {
		if err := (&fmp4.Init{Tracks: []*fmp4.InitTrack{{ID: 1, TimeScale: 10 * mux.ClockRate, Codec: codec}}}).Marshal(&b); err != nil {
			r.Fatal(err)
		}
		r.serve(folder+"/init", b.Bytes())
	}
	r.broadcast(folder, live{media: media, tags: func(n int) (tags string) {
		if codec != nil {
			tags = "#EXT-X-MAP:URI=\"init\"\n"
		}
		if n == p.leap {
			tags += "#EXT-X-DISCONTINUITY"
		}
		return tags
	}})
}

func (r *rig) playApart() *sink {
	r.HandleFunc("/top", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",URI=\"a/index\"\n#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO=\"a\"\nv/index\n")
	})
	return r.play("/top", 11*time.Second)
}

// wantBoth checks that no frame is missing or repeated, and that sound and pictures are in step and interleaved.
func (r *rig) wantBoth(s *sink, breaks int) {
	reader := &mpegts.Reader{R: bytes.NewReader(s.Bytes())}
	if err := reader.Initialize(); err != nil || s.err != nil || len(s.breaks) != breaks || s.lost > 0 {
		r.Fatalf("%v, %v, breaks %v, %d lost", err, s.err, s.breaks, s.lost)
	}
	var numbers [2][]int64
	offsets := [2]map[int64]bool{{}, {}}
	note := func(track int, step, pts int64, data []byte) error {
		var n int64
		_, err := fmt.Sscan(string(data[1:]), &n)
		if other := numbers[1-track]; len(other) > 0 && (n*step-other[len(other)-1]*(pictureTicks+soundTicks-step))/mux.ClockRate != 0 {
			r.Fatalf("frame %d of track %d comes after the other's %d", n, track, other[len(other)-1])
		}
		numbers[track], offsets[track][(pts-n*step)&(1<<33-1)] = append(numbers[track], n), true
		return err
	}
	reader.OnDataH264(reader.Tracks()[0], func(pts, _ int64, units [][]byte) error {
		picture := units[len(units)-1]
		if picture[0] == 0x65 && !bytes.Equal(units[0], sps) {
			r.Errorf("a key frame begins with %x", units[0])
		}
		return note(0, pictureTicks, pts, picture)
	})
	reader.OnDataMPEG4Audio(reader.Tracks()[1], func(pts int64, frames [][]byte) error { return note(1, soundTicks, pts, frames[0]) })
	for err := error(nil); err == nil; {
		err = reader.Read()
	}
	for track, got := range numbers {
		if len(got) < 300 || !slices.IsSorted(got) || len(slices.Compact(slices.Clone(got))) != len(got) || got[len(got)-1]-got[0] != int64(len(got)-1) {
			r.Errorf("track %d has the frames %v", track, got)
		}
	}
	if fmt.Sprint(offsets[0]) != fmt.Sprint(offsets[1]) || len(offsets[0]) != 1+breaks {
		r.Errorf("the times are off by %v", offsets)
	}
}

func TestRenditionsBecomeOneStream(t *testing.T) {
	video, sound := &mp4.H264{SPS: sps, PPS: []byte{0x68, 1}}, &mp4.MPEG4Audio{Config: aac}
	for _, p := range []programme{{origin: 1<<33 - 105*2*mux.ClockRate}, {origin: 1 << 47, leap: 106}} {
		for name, setUp := range map[string]func(*rig){
			"MP4": func(r *rig) {
				r.rendition("/v", p, video, p.fragments(pictureTicks))
				r.rendition("/a", p, sound, p.fragments(soundTicks))
			},
			"MPEG-TS": func(r *rig) {
				r.rendition("/v", p, nil, p.transport(&codecs.H264{}, pictureTicks))
				r.rendition("/a", p, nil, p.transport(&codecs.MPEG4Audio{Config: aac}, soundTicks))
			},
			"packed": func(r *rig) {
				r.rendition("/v", p, nil, p.transport(&codecs.H264{}, pictureTicks))
				r.rendition("/a", p, nil, p.packed)
			},
		} {
			t.Run(fmt.Sprint(name, p), func(t *testing.T) {
				run(t, func(r *rig) {
					setUp(r)
					r.wantBoth(r.playApart(), min(p.leap, 1))
				})
			})
		}
	}
}

func TestRenditionsWithDifferentClocksAreRefused(t *testing.T) {
	run(t, func(r *rig) {
		r.rendition("/v", programme{}, nil, programme{}.transport(&codecs.H264{}, pictureTicks))
		r.rendition("/a", programme{}, nil, programme{origin: 3600 * mux.ClockRate}.packed)
		r.wantFailure(r.playApart(), "over a minute")
	})
}
