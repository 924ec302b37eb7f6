package rtsp_test

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/conn"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/sdp/v3"
)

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

// viewer speaks RTSP by hand, to see what a forgiving client would hide.
type viewer struct {
	t         *testing.T
	url       string
	udp       bool
	login     string // user:password
	conn      net.Conn
	cseq      int
	session   string
	controls  []string
	ssrc      [2]*uint32
	responses chan *base.Response
	reading   sync.Mutex // held to stall

	mu     sync.Mutex
	tracks [2]track
	raw    bytes.Buffer // the first bytes from the connection
	closed bool
}

func dial(t *testing.T, addr net.Addr, query string, udp bool) *viewer {
	t.Helper()
	c, err := net.Dial("tcp", addr.String())
	must(t, err)
	t.Cleanup(func() { c.Close() })
	v := &viewer{t: t, url: "rtsp://" + addr.String() + "/tv/one" + query, udp: udp, conn: c, responses: make(chan *base.Response, 16)}
	go v.read()
	return v
}

func (v *viewer) Write(b []byte) (int, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.raw.Len() < 1<<16 {
		v.raw.Write(b)
	}
	return len(b), nil
}

func (v *viewer) read() {
	defer close(v.responses)
	c := conn.NewConn(bufio.NewReader(io.TeeReader(v.conn, v)), io.Discard)
	for {
		v.reading.Lock()
		message, err := c.Read()
		v.reading.Unlock()
		if err != nil {
			v.mu.Lock()
			v.closed = true
			v.mu.Unlock()
			return
		}
		switch m := message.(type) {
		case *base.Response:
			v.responses <- m
		case *base.InterleavedFrame:
			v.receive(m.Channel, m.Payload)
		}
	}
}

func (v *viewer) receive(channel int, data []byte) {
	v.mu.Lock()
	defer v.mu.Unlock()
	tr, data := &v.tracks[channel/2], bytes.Clone(data)
	if channel%2 == 0 {
		p := packet{frame: -1}
		if p.Unmarshal(data) == nil && len(p.Payload) >= tagSize {
			tag := p.Payload[len(p.Payload)-tagSize:]
			p.frame, p.part = int(binary.BigEndian.Uint32(tag)), int(tag[4])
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
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.closed || v.tracks[0].bye
}

// request writes its header names in lower case, as some devices do.
func (v *viewer) request(method, url string, lines ...string) *base.Response {
	v.t.Helper()
	v.send(method, url, lines...)
	return v.response(method)
}

func (v *viewer) send(method, url string, lines ...string) {
	v.t.Helper()
	v.cseq++
	lines = append(lines, fmt.Sprint("cseq: ", v.cseq), "content-length: 0")
	if v.session != "" {
		lines = append(lines, "session: "+v.session)
	}
	if v.login != "" {
		lines = append(lines, "authorization: Basic "+base64.StdEncoding.EncodeToString([]byte(v.login)))
	}
	_, err := fmt.Fprintf(v.conn, "%s %s RTSP/1.0\r\n%s\r\n\r\n", method, url, strings.Join(lines, "\r\n"))
	must(v.t, err)
}

func (v *viewer) response(method string) *base.Response {
	v.t.Helper()
	select {
	case res := <-v.responses:
		if res == nil {
			v.t.Fatalf("%s: the connection closed", method)
		}
		return res
	case <-time.After(patience):
		v.t.Fatalf("%s: no answer", method)
		return nil
	}
}

func (v *viewer) expect(status base.StatusCode, method string, lines ...string) *base.Response {
	v.t.Helper()
	res := v.request(method, v.url, lines...)
	if res.StatusCode != status {
		v.t.Fatalf("%s %s %v: status %d, want %d", method, v.url, lines, res.StatusCode, status)
	}
	return res
}

func (v *viewer) describe() *viewer {
	v.t.Helper()
	res := v.expect(200, "DESCRIBE")
	var text sdp.SessionDescription
	must(v.t, text.Unmarshal(res.Body))
	root, err := base.ParseURL(res.Header["Content-Base"][0])
	must(v.t, err)
	for _, m := range text.MediaDescriptions {
		control, _ := m.Attribute("control")
		u, err := description.Media{Control: control}.URL(root)
		must(v.t, err)
		v.controls = append(v.controls, u.String())
	}
	return v
}

func (v *viewer) transport(i int) string {
	if !v.udp {
		return fmt.Sprintf("transport: RTP/AVP/TCP;unicast;interleaved=%d-%d", 2*i, 2*i+1)
	}
	return fmt.Sprintf("transport: RTP/AVP;unicast;client_port=%d-%d", v.listen(2*i), v.listen(2*i+1))
}

func (v *viewer) listen(channel int) int {
	c, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(v.t, err)
	v.t.Cleanup(func() { c.Close() })
	go func() {
		buf := make([]byte, 2048)
		for n, err := c.Read(buf); err == nil; n, err = c.Read(buf) {
			v.receive(channel, buf[:n])
		}
	}()
	return c.LocalAddr().(*net.UDPAddr).Port
}

func (v *viewer) setup() *viewer {
	v.t.Helper()
	for i, control := range v.describe().controls {
		res := v.request("SETUP", control, v.transport(i))
		if res.StatusCode != base.StatusOK {
			v.t.Fatalf("SETUP %s: status %d", control, res.StatusCode)
		}
		var session headers.Session
		var transport headers.Transport
		must(v.t, session.Unmarshal(res.Header["Session"]))
		must(v.t, transport.Unmarshal(res.Header["Transport"]))
		v.session, v.ssrc[i] = session.Session, transport.SSRC
	}
	return v
}

// run is the video that follows one PLAY.
type run struct {
	*viewer
	res   *base.Response
	index int // of its first packet
}

// play finds the first packet by RTP-Info, and checks that it starts a frame at the stated time.
func (v *viewer) play(lines ...string) run {
	v.t.Helper()
	r := run{viewer: v, res: v.expect(200, "PLAY", lines...)}
	var info headers.RTPInfo
	must(v.t, info.Unmarshal(r.res.Header["RTP-Info"]))
	if len(info) != 2 || info[0].SequenceNumber == nil || info[0].Timestamp == nil {
		v.t.Fatalf("RTP-Info: %v", r.res.Header["RTP-Info"])
	}
	waitFor(v.t, "the packet that RTP-Info names", func() bool {
		r.index = slices.IndexFunc(v.track(0).packets, func(p packet) bool { return p.SequenceNumber == *info[0].SequenceNumber })
		return r.index >= 0
	})
	if p := r.first(); p.part != 0 || p.Timestamp-*info[0].Timestamp > frameTicks {
		v.t.Fatalf("RTP-Info says rtptime=%d; the packet has %d and is part %d of its frame", *info[0].Timestamp, p.Timestamp, p.part)
	}
	return r
}

func (r run) packets() []packet { return r.track(0).packets[r.index:] }
func (r run) first() packet     { return r.packets()[0] }
func (r run) last() packet      { p := r.packets(); return p[len(p)-1] }

// frames waits for n frames and returns the first packet of each.
func (r run) frames(n int) (starts []packet) {
	r.t.Helper()
	waitFor(r.t, fmt.Sprint(n, " frames"), func() bool {
		starts = slices.DeleteFunc(slices.Clone(r.packets()), func(p packet) bool { return p.part != 0 })
		return len(starts) >= n
	})
	return starts[:n]
}

func (r run) reach(frame int) {
	r.t.Helper()
	waitFor(r.t, fmt.Sprint("frame ", frame), func() bool { return r.last().frame >= frame })
}
