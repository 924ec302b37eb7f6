package rtsp_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/testenv"
)

const viewerAddress = "10.1.0.1"

type packet struct {
	rtp.Packet
	frame, part int
}

// track is what a viewer has received of one medium.
type track struct {
	packets []packet
	reports []*rtcp.SenderReport
	bye     bool
}

// viewer is the lab's client, and all that it has received. A wrong byte in any packet fails the test.
type viewer struct {
	*rtsplab.Client
	w       *world
	channel *rtsplab.TVChannel
	conn    *tap
	closed  <-chan struct{}
	ssrc    [2]*uint32

	mu     sync.Mutex
	tracks [2]track
}

// tap is a connection that notes what it reads, and can stop reading.
type tap struct {
	net.Conn
	transcript
	stalled atomic.Bool
	ctx     context.Context
}

func (c *tap) Write(p []byte) (int, error) { return c.Conn.Write(p) }

func (c *tap) Read(p []byte) (int, error) {
	if c.stalled.Load() {
		<-c.ctx.Done()
	}
	n, err := c.Conn.Read(p)
	if n > 0 && p[0] != '$' {
		_, _ = c.transcript.Write(p[:n])
	}
	return n, err
}

func (r *rig) dial(query string) *viewer { return r.dialChannel(r.origin.TVChannel, query) }

func (r *rig) dialChannel(channel *rtsplab.TVChannel, query string) *viewer {
	r.w.Helper()
	v := &viewer{w: r.w, channel: channel, conn: &tap{ctx: r.w.Context()}}
	var err error
	v.Client, err = rtsplab.Dial(r.w.Context(), func(ctx context.Context, network, address string) (_ net.Conn, err error) {
		v.conn.Conn, err = r.w.network.Host(viewerAddress).DialContext(ctx, network, address)
		return v.conn, err
	}, "rtsp://"+r.Addr().String()+"/tv"+channel.Path+query, v.receive)
	r.w.must(err)
	v.closed = v.Background()
	return v
}

func (v *viewer) as(login string) *viewer {
	v.Login = login
	return v
}

func (v *viewer) receive(channel int, data []byte) {
	v.mu.Lock()
	defer v.mu.Unlock()
	tr, data := &v.tracks[channel/2], bytes.Clone(data)
	if channel%2 == 0 {
		var p packet
		var right bool
		err := p.Unmarshal(data)
		p.frame, p.part, right = v.channel.Verify(channel/2, p.Payload)
		if err != nil || !right || p.Marker != (channel > 0 || p.part == v.channel.Parts-1) {
			v.w.Errorf("track %d has a packet that the origin never sent: %x", channel/2, data)
		}
		tr.packets = append(tr.packets, p)
		return
	}
	compound, _ := rtcp.Unmarshal(data)
	for _, p := range compound {
		switch p := p.(type) {
		case *rtcp.SenderReport:
			tr.reports = append(tr.reports, p)
		case *rtcp.Goodbye:
			tr.bye = true
		}
	}
}

func (v *viewer) track(i int) track {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.tracks[i]
}

// ended tells whether the proxy has said that nothing more will come.
func (v *viewer) ended() bool {
	select {
	case <-v.closed:
		return true
	default:
		return v.track(0).bye
	}
}

func (v *viewer) request(method base.Method, url string, lines ...string) *base.Response {
	v.w.Helper()
	res, err := v.Ask(method, url, lines...)
	if res == nil {
		v.w.Fatal(err)
	}
	return res
}

func (v *viewer) expect(status base.StatusCode, method base.Method, lines ...string) *base.Response {
	v.w.Helper()
	res := v.request(method, v.URL, lines...)
	if res.StatusCode != status {
		v.w.Fatalf("%s %s %v: status %d, want %d", method, v.URL, lines, res.StatusCode, status)
	}
	return res
}

func (v *viewer) transport(i int) string {
	if !v.w.udp {
		return rtsplab.Interleaved(i)
	}
	return fmt.Sprintf("transport: RTP/AVP;unicast;client_port=%d-%d", v.listen(2*i), v.listen(2*i+1))
}

func (v *viewer) listen(channel int) int {
	c, err := v.w.network.Host(viewerAddress).ListenPacket("udp", ":0")
	v.w.must(err)
	v.w.Cleanup(func() { c.Close() })
	go func() {
		buf := make([]byte, 2048)
		for n, _, err := c.ReadFrom(buf); err == nil; n, _, err = c.ReadFrom(buf) {
			v.receive(channel, buf[:n])
		}
	}()
	return c.LocalAddr().(*net.UDPAddr).Port
}

func (v *viewer) setup() *viewer {
	v.w.Helper()
	v.w.must(v.Describe())
	for i := range v.Tracks {
		given, err := v.SetUp(i, v.transport(i))
		v.w.must(err)
		v.ssrc[i] = given.SSRC
	}
	return v
}

// continuous checks all that a viewer has received: one source, no gap in numbers, no step back or leap in time.
func (v *viewer) continuous() {
	v.w.Helper()
	for i, rate := range []int32{90000, 48000} {
		packets := v.track(i).packets
		for j := 1; j < len(packets); j++ {
			a, b := packets[j-1], packets[j]
			step := int32(b.Timestamp - a.Timestamp)
			if b.SequenceNumber != a.SequenceNumber+1 || b.SSRC != a.SSRC || step < 0 || step > 15*rate || step == 0 && a.frame != b.frame {
				v.w.Fatalf("track %d, frames %d to %d: seq %d to %d, SSRC %x to %x, timestamp step %d",
					i, a.frame, b.frame, a.SequenceNumber, b.SequenceNumber, a.SSRC, b.SSRC, step)
			}
		}
	}
}

// run is the video that follows one PLAY.
type run struct {
	*viewer
	res   *base.Response
	index int // of its first packet
}

// play finds the first packet by RTP-Info, and checks that it starts a frame at the stated time.
func (v *viewer) play(lines ...string) run {
	v.w.Helper()
	r := run{viewer: v, res: v.expect(200, "PLAY", lines...)}
	var info headers.RTPInfo
	v.w.must(info.Unmarshal(r.res.Header["RTP-Info"]))
	if len(info) != 2 || info[0].SequenceNumber == nil || info[0].Timestamp == nil {
		v.w.Fatalf("RTP-Info: %v", r.res.Header["RTP-Info"])
	}
	testenv.Eventually(v.w, "the packet that RTP-Info names comes", func() bool {
		r.index = slices.IndexFunc(v.track(0).packets, func(p packet) bool { return p.SequenceNumber == *info[0].SequenceNumber })
		return r.index >= 0
	})
	if p := r.first(); p.part != 0 || p.Timestamp != *info[0].Timestamp {
		v.w.Fatalf("RTP-Info says rtptime=%d; the packet has %d and is part %d of its frame", *info[0].Timestamp, p.Timestamp, p.part)
	}
	return r
}

func (r run) packets() []packet { return r.track(0).packets[r.index:] }
func (r run) first() packet     { return r.packets()[0] }
func (r run) last() packet      { p := r.packets(); return p[len(p)-1] }

// frames waits for n frames and returns the first packet of each.
func (r run) frames(n int) []packet {
	r.w.Helper()
	testenv.Eventually(r.w, fmt.Sprint(n, " frames have come"), func() bool { return len(r.packets()) >= n*r.channel.Parts })
	return slices.DeleteFunc(slices.Clone(r.packets()), func(p packet) bool { return p.part != 0 })[:n]
}

func (r run) reach(frame int) {
	r.w.Helper()
	testenv.Eventually(r.w, fmt.Sprint("frame ", frame, " has come"), func() bool { return r.last().frame >= frame })
}

// startsAt checks that a run begins on the key frame at or before some frame from low to high.
func (r run) startsAt(low, high int) {
	r.w.Helper()
	if f := r.first().frame; f%group != 0 || f < low-group || f > high {
		r.w.Fatalf("%s starts at frame %d, want a key frame at or before %d..%d", r.URL, f, low, high)
	}
}

// playsOn checks that a run holds n frames in order, each at its own time.
func (r run) playsOn(n int) {
	r.w.Helper()
	r.frames(n)
	parts, first := r.channel.Parts, r.first()
	for i, p := range r.packets()[:n*parts] {
		if frame, part := first.frame+i/parts, i%parts; p.frame != frame || p.part != part {
			r.w.Fatalf("packet %d is frame %d part %d, want frame %d part %d", i, p.frame, p.part, frame, part)
		}
		if off := int32(p.Timestamp-first.Timestamp) - int32(i/parts*frameTicks); off != 0 {
			r.w.Fatalf("the timestamp of frame %d is off by %d", p.frame, off)
		}
	}
}

// lost checks each packet of a run, and returns how many frames it lacks. A
// hole must follow a whole frame, and end at a key frame.
func (r run) lost() (lost int) {
	r.w.Helper()
	r.continuous()
	packets := r.packets()
	for i := 1; i < len(packets); i++ {
		a, b := packets[i-1], packets[i]
		next := b.frame == a.frame && b.part == a.part+1 && b.Timestamp == a.Timestamp ||
			b.frame == a.frame+1 && b.part == 0 && a.Marker && b.Timestamp-a.Timestamp == frameTicks
		if key := a.Marker && b.frame > a.frame && b.frame%r.channel.Group == 0 && b.part == 0; !next && !key {
			r.w.Fatalf("frame %d part %d follows frame %d part %d, %d ticks on", b.frame, b.part, a.frame, a.part, b.Timestamp-a.Timestamp)
		}
		lost += max(b.frame-a.frame-1, 0)
	}
	for sound := r.track(1).packets; len(sound) > 1; sound = sound[1:] {
		if step := sound[1].frame - sound[0].frame; step < 1 || step > 2 && lost == 0 {
			r.w.Fatalf("the sound of frame %d follows that of %d", sound[1].frame, sound[0].frame)
		}
	}
	if r.ended() {
		r.w.Fatal("the viewer was told that the stream has ended")
	}
	return lost
}

// loses checks that a run lacks so many frames at most.
func (r run) loses(atMost int) {
	r.w.Helper()
	if lost := r.lost(); lost > atMost {
		r.w.Errorf("%d frames are lost, want %d at most", lost, atMost)
	}
}
