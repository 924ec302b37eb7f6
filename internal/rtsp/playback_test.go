package rtsp

import (
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/cache"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/rtsp/relay"
	"slwcache/internal/timeline"
)

const testGroup = 10 // frames, of one packet each

// source is what one session brings.
type source struct {
	first, end int
	late       int  // frames by which a stall has shifted its positions
	afresh     bool // it has numbers of its own
	still      bool // its key frames are all alike
	restarted  bool // its frame first has the timestamp of frame 0
}

func (s source) position(frame int) time.Duration {
	return time.Hour + time.Duration(frame+s.late)*40*time.Millisecond
}

func (s source) record(rec *record.Recorder, serial int) {
	rec.Reset(false)
	rec.Begin(0)
	defer rec.End()
	for n := s.first; n < s.end; n++ {
		payload := []byte{0x41, 0x88, byte(n >> 8), byte(n)}
		if n%testGroup == 0 {
			payload[0] = 0x65
			if s.still {
				payload[2], payload[3] = 0xff, 0xff
			}
		}
		h := rtp.Header{Version: 2, SSRC: 7, Timestamp: uint32(n * 3600), SequenceNumber: uint16(n), Marker: true}
		if s.afresh {
			h.SSRC, h.Timestamp = uint32(100+serial), h.Timestamp+uint32(serial)<<28
		}
		if s.restarted {
			h.Timestamp -= uint32(s.first * 3600)
		}
		rec.Receive(0, &rtp.Packet{Header: h, Payload: payload}, s.position(n), time.Time{})
	}
}

// screen notes the frames in interleaved RTP.
type screen struct {
	net.Conn
	frames []int
}

func (*screen) SetWriteDeadline(time.Time) error { return nil }

func (s *screen) Write(p []byte) (int, error) {
	for packet := range slices.Chunk(p, 4+12+4) {
		s.frames = append(s.frames, int(binary.BigEndian.Uint16(packet[18:])))
	}
	return len(p), nil
}

// recorded returns a live feed of a cluster's node that has had sources in turn, with no network.
func recorded(t *testing.T, sources ...source) *feed {
	t.Helper()
	memory, err := cache.Open(1 << 20)
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{account: memory.Account(), cfg: Config{Timelines: timeline.NewPool(memory, timeline.Config{})}}
	ch := &channel{p: p, Channel: p.cfg.Timelines.NewChannel(p.account, "", 0), Tracks: record.TracksOf([]*description.Media{{Formats: []format.Format{&format.H264{}}}})}
	f := &feed{p: p, ch: ch, timeline: timeline.New[*record.Media](ch.Channel, 0, timeline.Options{}), ready: make(chan struct{})}
	rec := record.New(record.Config{Tracks: ch.Tracks, Timeline: f.timeline, Account: p.account, Splices: true, OnBegin: f.onBegin, OnClose: f.onClose})
	for i, s := range sources {
		s.record(rec, i)
	}
	t.Cleanup(func() {
		f.timeline.Discard()
		memory.Close()
	})
	ch.live = f
	return f
}

// watch plays all that sources have brought.
func watch(t *testing.T, sources []source, from int) []int {
	f, shown := recorded(t, sources...), &screen{}
	r := &playback{sender: &sender{scale: 1, viewer: &viewer{p: f.p, ch: f.ch, tcp: shown, outputs: []*output{newOutput("")}}}}
	r.jump(f.at(f.timeline.Numbered(uint64(from / testGroup))))
	for range f.timeline.Last().Number {
		r.playUntil(t.Context(), time.Now().Add(time.Hour))
	}
	r.flush()
	return shown.frames
}

func TestViewerNeverGoesBackWhenTheSourceChanges(t *testing.T) {
	for name, c := range map[string]struct {
		sources []source
		want    [][2]int
	}{
		"the next was stalled":        {[]source{{end: 115}, {first: 40, end: 200, late: 90}}, [][2]int{{0, 115}, {120, 200}}},
		"the last was stalled":        {[]source{{end: 115, late: -90}, {first: 40, end: 200}}, [][2]int{{0, 115}, {120, 200}}},
		"stalled, with other numbers": {[]source{{end: 115}, {first: 40, end: 200, late: 90, afresh: true}}, [][2]int{{0, 115}, {120, 200}}},
		"it begins in a hole":         {[]source{{end: 50}, {first: 100, end: 115}, {first: 60, end: 200, late: 90}}, [][2]int{{0, 50}, {100, 115}, {120, 200}}},
		"it fills a hole":             {[]source{{end: 50}, {first: 100, end: 115}, {first: 30, end: 200, late: 90, afresh: true}}, [][2]int{{0, 50}, {100, 115}, {120, 200}}},
		"the viewer came late":        {[]source{{end: 115}, {first: 40, end: 200, late: 90, afresh: true}}, [][2]int{{100, 115}, {120, 200}}},
		"it joins":                    {[]source{{end: 115}, {first: 110, end: 200, afresh: true}}, [][2]int{{0, 200}}},
		"it is further on":            {[]source{{end: 115}, {first: 300, end: 400, afresh: true}}, [][2]int{{0, 115}, {300, 400}}},
		"the origin has restarted":    {[]source{{end: 115}, {first: 300, end: 400, restarted: true}}, [][2]int{{0, 115}, {300, 400}}},
	} {
		var want []int
		for _, span := range c.want {
			for n := span[0]; n < span[1]; n++ {
				want = append(want, n)
			}
		}
		if got := watch(t, c.sources, c.want[0][0]); !slices.Equal(got, want) {
			t.Errorf("%s: got frames %v, want %v", name, got, c.want)
		}
	}
}

func TestNodeThatIsBehindIsNotLevel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked := &relay.Outflow{Question: relay.Question{Position: source{}.position(114), Proof: []byte{0x41, 0x88, 0, 114}}}
		for theirs, level := range map[source]bool{{end: 120}: true, {end: 50, late: 70}: false} {
			f := recorded(t, theirs)
			if o := (&outflow{Outflow: asked, p: f.p, ctx: t.Context()}); o.keepsUp(f.ch) != level {
				t.Errorf("with %+v it is level: %v", theirs, !level)
			}
		}
	})
}

func TestStillPictureCostsOneGroupAtAChangeOfSource(t *testing.T) {
	got := watch(t, []source{{end: 100, still: true}, {first: 300, end: 400, still: true, afresh: true}}, 0)
	if len(got) != 200-testGroup {
		t.Errorf("got frames %v", got)
	}
}
