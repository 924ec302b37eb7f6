package rtsp_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/auth"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/pion/rtp"
)

// origin is a live RTSP server that cannot seek. Frame n is broadcast at epoch + n*frameTime.
type origin struct {
	codec   codec
	fill    int                 // bytes in a packet
	repeat  int                 // further copies of a frame's last packet, for a high rate
	methods []auth.VerifyMethod // if any, ann and bob may watch, with their name and "-secret"

	udpOnly bool
	archive bool // it takes any playseek for a finite recording

	playseeks sync.Map // the queries that it has played
	logins    sync.Map // the names that have sent PLAY
	addr      string
	epoch     time.Time
	plays     atomic.Int32
	down      atomic.Bool // refuses everything
	quiet     atomic.Bool // sends nothing
	server    *gortsplib.Server
	stream    *gortsplib.ServerStream
	conns     sync.Map
}

func (o *origin) start(t *testing.T) *origin {
	if o.codec.format == nil {
		o.codec = h264
	}
	o.server = &gortsplib.Server{Handler: o, RTSPAddress: "127.0.0.1:0", AuthMethods: o.methods, WriteQueueSize: 4096,
		Listen: func(network, addr string) (net.Listener, error) {
			l, err := net.Listen(network, addr)
			if err == nil {
				o.addr = l.Addr().String()
			}
			return l, err
		}}
	if o.udpOnly {
		// gortsplib wants neighbouring ports, so try until a pair is free.
		waitFor(t, "two UDP ports", func() bool {
			port := 20000 + 2*rand.IntN(5000)
			o.server.UDPRTPAddress, o.server.UDPRTCPAddress = fmt.Sprint("127.0.0.1:", port), fmt.Sprint("127.0.0.1:", port+1)
			return o.server.Start() == nil
		})
	} else {
		must(t, o.server.Start())
	}
	aac := &format.MPEG4Audio{PayloadTyp: 97, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3,
		Config: &mpeg4audio.AudioSpecificConfig{Type: 2, SampleRate: 48000, ChannelConfig: 2}}
	o.stream = &gortsplib.ServerStream{Server: o.server, Desc: &description.Session{Medias: []*description.Media{
		{Type: description.MediaTypeVideo, Formats: []format.Format{o.codec.format()}},
		{Type: description.MediaTypeAudio, Formats: []format.Format{aac}},
	}}}
	must(t, o.stream.Initialize())
	o.epoch = time.Now()
	var running sync.WaitGroup
	running.Go(func() { o.broadcast(t.Context().Done()) })
	t.Cleanup(func() {
		running.Wait()
		o.server.Close()
		o.stream.Close()
	})
	return o
}

func (o *origin) timeOf(frame int) time.Time { return o.epoch.Add(time.Duration(frame) * frameTime) }
func (o *origin) frameAt(t time.Time) int    { return int(t.Sub(o.epoch) / frameTime) }
func (o *origin) now() int                   { return o.frameAt(time.Now()) }

func (o *origin) payload(frame, part int) []byte {
	fill := bytes.Repeat([]byte{0xaa}, max(o.fill, 20))
	return tagged(o.codec.frame(frame%o.codec.group == 0, fill)[min(part, 1)], frame, part)
}

// broadcast starts its counters just short of wrapping round.
func (o *origin) broadcast(done <-chan struct{}) {
	seq := [2]uint16{65500, 65520}
	send := func(track int, stamp uint32, last bool, payload []byte, at time.Time) {
		media := o.stream.Desc.Medias[track]
		_ = o.stream.WritePacketRTPWithNTP(media, &rtp.Packet{Payload: payload, Header: rtp.Header{Version: 2,
			PayloadType: media.Formats[0].PayloadType(), SequenceNumber: seq[track], Timestamp: stamp, Marker: last}}, at)
		seq[track]++
	}
	for n := 0; ; n++ {
		select {
		case <-done:
			return
		case <-time.After(time.Until(o.timeOf(n))):
		}
		if late := int64(o.now() - n); late > lateness.Load() {
			lateness.Store(late)
		}
		if o.quiet.Load() {
			continue
		}
		for part := range 2 + o.repeat {
			send(0, uint32((n-40)*frameTicks), part == 1+o.repeat, o.payload(n, part), o.timeOf(n))
		}
		send(1, uint32((n-30)*soundTicks), true, tagged([]byte{0, 16, 0, tagSize << 3}, n, 0), o.timeOf(n))
	}
}

// drop cuts every connection, and refuses new ones until down is cleared.
func (o *origin) drop() {
	o.down.Store(true)
	for c := range o.conns.Range {
		c.(*gortsplib.ServerConn).Close()
	}
}

func (o *origin) OnConnOpen(c *gortsplib.ServerHandlerOnConnOpenCtx) {
	o.conns.Store(c.Conn, true)
	if o.down.Load() {
		c.Conn.Close()
	}
}

func (o *origin) admit(c *gortsplib.ServerConn, req *base.Request, path string) (*base.Response, *gortsplib.ServerStream, error) {
	if o.methods != nil && !c.VerifyCredentials(req, "ann", "ann-secret") && !c.VerifyCredentials(req, "bob", "bob-secret") {
		return &base.Response{StatusCode: base.StatusUnauthorized}, nil, liberrors.ErrServerAuth{}
	}
	if path != "/tv/one" {
		return &base.Response{StatusCode: base.StatusNotFound}, nil, nil
	}
	return &base.Response{StatusCode: base.StatusOK}, o.stream, nil
}

func (o *origin) OnDescribe(c *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return o.admit(c.Conn, c.Request, c.Path)
}

func (o *origin) OnSetup(c *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	if o.udpOnly && c.Transport.Protocol != gortsplib.ProtocolUDP {
		return &base.Response{StatusCode: base.StatusUnsupportedTransport}, nil, nil
	}
	return o.admit(c.Conn, c.Request, c.Path)
}

func (o *origin) OnPlay(c *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	o.plays.Add(1)
	if given := (headers.Authorization{}); given.Unmarshal(c.Request.Header["Authorization"]) == nil {
		o.logins.Store(given.Username, true)
	}
	if o.archive && c.Query != "" {
		o.playseeks.Store(c.Query, true)
		return &base.Response{StatusCode: base.StatusOK, Header: base.Header{"Range": {"npt=0-1800"}}}, nil
	}
	return &base.Response{StatusCode: base.StatusOK}, nil
}

// waitFor returns when a frame is due.
func (o *origin) waitFor(frame int) { time.Sleep(time.Until(o.timeOf(frame))) }
