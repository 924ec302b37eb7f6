package rtspsource

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/ntp"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/lab/memnet"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/tv"
)

type sink struct {
	bytes.Buffer
	breaks, lost int
	warnings     []front.Warning
}

func (s *sink) Break()     { s.breaks++ }
func (s *sink) Lost(n int) { s.lost += n }
func (*sink) Title(string) {}

// bring returns all that a server sends, in virtual time.
func bring(t *testing.T, s *rtsplab.Script) (to *sink, err error) {
	synctest.Test(t, func(*testing.T) {
		var network memnet.Network
		l, _ := network.Host("10.0.0.1").Listen("tcp", ":554")
		defer l.Close()
		go s.Serve(l)
		u, _ := url.Parse("rtsp://ann:secret@10.0.0.1/tv")
		warnings := front.NewWarnings(zerolog.Nop(), time.Now)
		to = &sink{}
		err = New(Config{Warnings: warnings, Network: network.Host("10.0.0.2")})(context.Background(), tv.Address{URL: u, Header: http.Header{"User-Agent": {"Box/1"}}}, to)
		to.warnings = warnings.Recent()
	})
	return to, err
}

func TestMPEGTSGoesOnAsItIs(t *testing.T) {
	want := tslab.Signal{}.Frames(0, 10)
	got, err := bring(t, &rtsplab.Script{
		SDP:   "m=video 0 RTP/AVP 33",
		Quirk: func(c *rtsplab.Call) bool { return c.Get("User-Agent") != "Box/1" && c.Answer(403) },
		Play: func(c *rtsplab.Call) {
			c.Interleave(0, rtsplab.RTP(33, 1, 1, 0, want[:1316]))
			c.Interleave(0, rtsplab.RTP(33, 1, 4, 0, want[1316:2632]))
			c.Interleave(0, rtsplab.RTP(33, 2, 900, 1e9, want[2632:]))
		},
	})
	if !bytes.Equal(got.Bytes(), want) || got.lost != 2 || got.breaks != 1 {
		t.Errorf("%d bytes of %d, %d lost, %d breaks, %v", got.Len(), len(want), got.lost, got.breaks, err)
	}
}

// The sound comes 400 ms after its picture. The pictures are reordered, and have two slices that each claim to be the last.
func TestTracksAreMuxedInStep(t *testing.T) {
	const sets, late, soundBase = "Z2QADayyAoP2HCAAAAMAIAAABkHihUk=,aOvDyyLA", 10, 0xffff_0000
	shown := func(n int) int { return n + []int{0, 1, -1}[n%3] }
	for _, by := range []string{"RTP-Info", "reports"} {
		got, _ := bring(t, &rtsplab.Script{
			SDP: "m=audio 0 RTP/AVP 14\na=control:a\nm=video 0 RTP/AVP 96\na=control:v\na=rtpmap:96 H264/90000\na=fmtp:96 sprop-parameter-sets=" + sets +
				"\nm=audio 0 RTP/AVP 8\na=control:g",
			Quirk: func(c *rtsplab.Call) bool {
				return by == "RTP-Info" && c.Method == base.Play && c.Answer(200, fmt.Sprint("RTP-Info: url=rtsp://x/tv/v;rtptime=0,url=a;seq=1;rtptime=", soundBase))
			},
			Play: func(c *rtsplab.Call) {
				for n := range 90 {
					if n == 30 && by == "reports" {
						for channel, stamp := range map[int]uint32{1: soundBase, 3: 0} {
							raw, _ := rtcp.SenderReport{SSRC: 1, NTPTime: ntp.Encode(time.Now()), RTPTime: stamp}.Marshal()
							c.Interleave(channel, raw)
						}
					}
					for slice := range 2 {
						kind := map[bool]byte{true: 0x65, false: 0x41}[n%15 == 0]
						c.Interleave(2, rtsplab.RTP(96, 1, uint16(2*n+slice), uint32(shown(n)*3600), []byte{kind, 0x80, byte(shown(n) + 1)}))
					}
					if n >= late {
						c.Interleave(0, rtsplab.RTP(14, 1, uint16(n), soundBase+uint32((n-late)*3600), append(make([]byte, 4), tslab.Audio(n-late, n-late+1)...)))
					}
					time.Sleep(40 * time.Millisecond)
				}
			},
		})
		if len(got.warnings) != 1 || !strings.HasSuffix(got.warnings[0].Message, "cannot carry: PCMA") || strings.Contains(got.warnings[0].Message, "secret") {
			t.Errorf("it warns %v", got.warnings)
		}
		r := &mpegts.Reader{R: got}
		if err := r.Initialize(); err != nil {
			t.Fatal(err)
		}
		var pictures, first, decoded, lastSound int64
		sps, _ := base64.StdEncoding.DecodeString(strings.Split(sets, ",")[0])
		r.OnDataH264(r.Tracks()[0], func(pts, dts int64, units [][]byte) error {
			n := int(pictures)
			if pictures++; n == 0 {
				first = pts
			}
			key := n%15 == 0
			if pts-first != int64(shown(n)*3600) || dts > pts || n > 3 && dts <= decoded || bytes.Equal(units[0], sps) != key || len(units) != map[bool]int{true: 4, false: 2}[key] {
				t.Errorf("picture %d is shown at %d and decoded at %d: %x", n, pts-first, dts-first, units)
			}
			decoded = dts
			return nil
		})
		r.OnDataMPEG1Audio(r.Tracks()[1], func(pts int64, frames [][]byte) error {
			if pts <= lastSound {
				t.Errorf("by %s, the sound goes back", by)
			}
			lastSound = pts
			for n := 30; n < 80; n++ {
				if bytes.Equal(frames[0], tslab.Audio(n, n+1)) && pts-first != int64(n*3600) {
					t.Errorf("by %s, sound %d is at %d", by, n, pts-first)
				}
			}
			return nil
		})
		for r.Read() == nil {
			continue
		}
		if pictures < 88 || lastSound-first < 78*3600 {
			t.Errorf("by %s, %d pictures, and sound until %d", by, pictures, lastSound-first)
		}
	}
}

func TestNothingThatMPEGTSCarries(t *testing.T) {
	if _, err := bring(t, &rtsplab.Script{SDP: "m=video 0 RTP/AVP 26"}); !strings.Contains(err.Error(), "JPEG") {
		t.Error(err)
	}
}

var (
	stereo = &mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: 48000, ChannelConfig: 2}
	// unpacked has payloads, each with a timestamp of its own, and what they come to.
	unpacked = []struct {
		format.Format
		payloads, want []string
	}{
		{&format.H264{SPS: []byte("\x67old"), PPS: []byte("\x68old")}, []string{"\x67new", "\x65a", "\x41b", "\x65c", "\x41"},
			[]string{"\x67new\x68old\x65a", "\x41b", "\x67new\x68old\x65c"}},
		{&format.H265{VPS: []byte("\x40\x01v"), SPS: []byte("\x42\x01s"), PPS: []byte("\x44\x01p")}, []string{"\x26\x01a", "\x02\x01b", "\x02\x01c"},
			[]string{"\x40\x01v\x42\x01s\x44\x01p\x26\x01a", "\x02\x01b"}},
		{&format.MPEG1Video{}, []string{"\x00...\x00\x00\x01\xb3s\x00\x00\x01\xb8\x00\x00\x01\x00a", "\x04.......\x00\x00\x01\xb8\x00\x00\x01\x00b", "\x00..."},
			[]string{"\x00\x00\x01\xb3s\x00\x00\x01\xb8\x00\x00\x01\x00a", "\x00\x00\x01\xb3s\x00\x00\x01\xb8\x00\x00\x01\x00b"}},
		{&format.MPEG4Video{Config: []byte("vol")}, []string{"\x00\x00\x01\xb3g\x00\x00\x01\xb6a", "."}, []string{"vol\x00\x00\x01\xb3g\x00\x00\x01\xb6a"}},
		{&format.MPEG1Audio{}, []string{"\x00\x00\x00\x00" + string(tslab.Audio(0, 1)[:100]), "\x00\x00\x00\x64" + string(tslab.Audio(0, 1)[100:])}, []string{string(tslab.Audio(0, 1))}},
		{&format.MPEG4Audio{Config: stereo, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3}, []string{"\x00\x10\x00\x18aac"}, []string{"aac"}},
		{&format.MPEG4AudioLATM{StreamMuxConfig: &mpeg4audio.StreamMuxConfig{Programs: []*mpeg4audio.StreamMuxConfigProgram{
			{Layers: []*mpeg4audio.StreamMuxConfigLayer{{AudioSpecificConfig: stereo, FrameLengthType: 2}}},
		}}}, []string{"\xff\x01" + strings.Repeat("a", 256) + "\x01b", "\x09cut"}, []string{strings.Repeat("a", 256) + "b"}},
		{&format.Opus{}, []string{"opus"}, []string{"opus"}},
	}
)

func unpack(f format.Format, payloads []string) (frames []string) {
	c := codingOf(f)
	for n, payload := range payloads {
		whole, _ := c.unpack(&rtp.Packet{Header: rtp.Header{Marker: true, SequenceNumber: uint16(n)}, Payload: []byte(payload)}, firstTime+time.Duration(n)*usualFrame)
		for _, f := range whole {
			frames = append(frames, string(slices.Concat(f.data...)))
		}
	}
	return frames
}

func TestCodings(t *testing.T) {
	for _, c := range unpacked {
		if got := unpack(c.Format, c.payloads); !slices.Equal(got, c.want) {
			t.Errorf("%T comes to %q", c.Format, got)
		}
	}
}

func FuzzCodings(f *testing.F) {
	for i, c := range unpacked {
		f.Add(uint8(i), strings.Join(c.payloads, "|"))
	}
	f.Fuzz(func(_ *testing.T, i uint8, payloads string) {
		unpack(unpacked[int(i)%len(unpacked)].Format, strings.Split(payloads, "|"))
	})
}
