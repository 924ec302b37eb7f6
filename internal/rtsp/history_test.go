package rtsp

import (
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/policy/timeshift"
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

func (s source) packets(serial int) (all []arrival) {
	for n := s.first; n < s.end; n++ {
		payload := []byte{0x41, 0x88, byte(n >> 8), byte(n)}
		if n%testGroup == 0 {
			if payload[0] = 0x65; s.still {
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
		at := time.Hour + time.Duration(n+s.late)*40*time.Millisecond
		all = append(all, arrival{Packet: &rtp.Packet{Header: h, Payload: payload}, at: at, stamp: h.Timestamp, sequence: h.SequenceNumber})
	}
	return all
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

type (
	anyCluster     = Neighbours
	someNeighbours struct{ anyCluster }
)

// recorded returns a live feed of a cluster's node that has had sources in turn, with no clock and no network.
func recorded(sources ...source) *feed {
	p := &Proxy{started: time.Now(), policy: timeshift.New(timeshift.Config{Capacity: 1 << 20}), cfg: Config{
		Neighbours: someNeighbours{},
		Programme:  func(string, time.Time) (time.Time, time.Time) { return timeOf(0), timeOf(2 * time.Hour) },
	}}
	ch := &channel{clocks: []int64{90000}, leadFormat: &format.H264{}, tricks: true}
	f := &feed{p: p, ch: ch, policy: p.policy, ready: make(chan struct{})}
	rec := &recorder{feed: f}
	for i, s := range sources {
		rec.reset(true)
		rec.relay(s.packets(i))
		rec.end()
	}
	ch.live = f
	return f
}

// watch plays all that sources have brought.
func watch(t *testing.T, sources []source, from int) []int {
	f, shown := recorded(sources...), &screen{}
	r := &playback{scale: 1, viewer: &viewer{
		p: f.p, ch: f.ch, tcp: shown, outputs: []*output{newOutput("")},
		stream: &gortsplib.ServerStream{Desc: &description.Session{Medias: []*description.Media{{Formats: []format.Format{f.ch.leadFormat}}}}},
	}}
	r.jump(f.chunks[from/testGroup])
	for range len(f.chunks) {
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

func TestNodeThatIsBehindDoesNotTakeOverAFeed(t *testing.T) {
	t.Parallel()
	last := source{first: 114, end: 115}.packets(0)[0]
	for theirs, level := range map[source]bool{{end: 120}: true, {end: 50, late: 70}: false} {
		f := recorded(theirs)
		f.p.channels = map[string]*channel{channelKey("", ""): f.ch}
		o := &outflow{p: f.p, ctx: t.Context(), question: question{Kind: askLive, Level: true, Position: last.at, Proof: last.Payload}}
		f.source = "next" // which it names only to an asker that it is level with
		if got := o.supply(); (got.Node == "next") != level {
			t.Errorf("with %+v it replies %+v", theirs, got)
		}
	}
}

func TestEndOfASessionCutsNoPictureInTwo(t *testing.T) {
	f := recorded()
	rec := &recorder{feed: f}
	rec.reset(false)
	rec.begin(time.Hour)
	for n, a := range (source{end: 5}).packets(0) {
		a.Marker = n < 3 // so only the next timestamp shows that frame 3 is whole
		rec.receive(0, a.Packet, time.Time{})
	}
	rec.end()
	if got := len(f.chunks[0].packets); got != 4 {
		t.Errorf("%d packets are recorded, want 4", got)
	}
}

func TestStillPictureCostsOneGroupAtAChangeOfSource(t *testing.T) {
	got := watch(t, []source{{end: 100, still: true}, {first: 300, end: 400, still: true, afresh: true}}, 0)
	if len(got) != 200-testGroup {
		t.Errorf("got frames %v", got)
	}
}
