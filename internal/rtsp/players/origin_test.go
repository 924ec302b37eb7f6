// Package players holds the tests in which ffmpeg and GStreamer play live
// television through the RTSP proxy, on loopback.
package players

import (
	"fmt"
	"net"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"
)

const videoClock = 90000 // RTP ticks in a second

// origin relays one live channel from ffmpeg. It can neither pause nor rewind.
type origin struct {
	server *gortsplib.Server
	addr   string
	stream atomic.Pointer[gortsplib.ServerStream]
	plays  atomic.Int32

	mu    sync.Mutex
	first uint32      // the RTP time of frame 0
	sent  []time.Time // of each frame
}

// broadcast returns once the channel is on the air and its encoder has caught up.
func broadcast(t *testing.T, c channel) *origin {
	t.Helper()
	o := &origin{}
	o.server = &gortsplib.Server{Handler: o, RTSPAddress: "127.0.0.1:0"}
	if err := o.server.Start(); err != nil {
		t.Fatal(err)
	}
	o.addr = o.server.NetListener().Addr().String()
	t.Cleanup(func() {
		o.server.Close()
		if stream := o.stream.Load(); stream != nil {
			stream.Close()
		}
	})

	output := "-f rtsp -rtsp_transport tcp rtsp://" + o.addr + "/tv"
	if c.transportStream {
		output = "-muxdelay 0 -f rtp_mpegts " + o.receiveTransportStream(t)
	}
	if c.sound {
		output = "-c:a aac -b:a 32k " + output
	}
	args := fmt.Sprintf("-v error -probesize 32 -f rawvideo -pix_fmt yuv420p -s %dx%[1]d -r %d -i - ", side, frameRate)
	if c.sound {
		args += "-f lavfi -i " + tone
	}
	args += fmt.Sprintf(" %s -preset ultrafast -tune zerolatency -threads 1 -g %d %s", c.encoder, group, output)
	encoder := start(t, append([]string{"ffmpeg"}, strings.Fields(args)...))

	var fed atomic.Int64
	go func() {
		for range time.Tick(frameTime) {
			if _, err := encoder.input.Write(picture(int(fed.Add(1) - 1))); err != nil {
				return
			}
		}
	}()
	encoder.await(t, "the broadcast", func() bool { return o.onAir() > max(0, int(fed.Load())-group) })
	return o
}

// receiveTransportStream returns a URL to send RTP to, as ffmpeg cannot announce MPEG-TS over RTSP.
func (o *origin) receiveTransportStream(t *testing.T) string {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	media := &description.Media{Type: description.MediaTypeVideo, Formats: []format.Format{&format.MPEGTS{}}}
	if err := o.open(&description.Session{Medias: []*description.Media{media}}); err != nil {
		t.Fatal(err)
	}
	go func() {
		for {
			datagram := make([]byte, 1500)
			n, _, err := conn.ReadFrom(datagram)
			if err != nil {
				return
			}
			var p rtp.Packet
			if p.Unmarshal(datagram[:n]) == nil && p.PayloadType == media.Formats[0].PayloadType() {
				o.relay(media, nil, &p)
			}
		}
	}()
	// RTCP would otherwise go to the next port, which is not ours.
	return fmt.Sprintf("rtp://%s?rtcpport=%d", conn.LocalAddr(), conn.LocalAddr().(*net.UDPAddr).Port)
}

func (o *origin) open(desc *description.Session) error {
	stream := &gortsplib.ServerStream{Server: o.server, Desc: desc}
	if err := stream.Initialize(); err != nil {
		return err
	}
	o.stream.Store(stream)
	return nil
}

func (o *origin) relay(media *description.Media, _ format.Format, p *rtp.Packet) {
	if media.Type == description.MediaTypeVideo {
		o.mu.Lock()
		if o.sent == nil {
			o.first = p.Timestamp
		}
		for frame := int(int32(p.Timestamp-o.first)) / (videoClock / frameRate); len(o.sent) <= frame; {
			o.sent = append(o.sent, time.Now())
		}
		o.mu.Unlock()
	}
	_ = o.stream.Load().WritePacketRTP(media, p) // a loss shows in the players
}

// sentBy counts the frames that had gone out at a time.
func (o *origin) sentBy(t time.Time) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return sort.Search(len(o.sent), func(i int) bool { return o.sent[i].After(t) })
}

func (o *origin) onAir() int { return o.sentBy(time.Now()) }

func ok() *base.Response { return &base.Response{StatusCode: base.StatusOK} }

func (o *origin) OnAnnounce(ctx *gortsplib.ServerHandlerOnAnnounceCtx) (*base.Response, error) {
	return ok(), o.open(ctx.Description)
}

func (o *origin) OnRecord(ctx *gortsplib.ServerHandlerOnRecordCtx) (*base.Response, error) {
	ctx.Session.OnPacketRTPAny(o.relay)
	return ok(), nil
}

func (o *origin) OnDescribe(*gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return ok(), o.stream.Load(), nil
}

func (o *origin) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	if ctx.Session.State() == gortsplib.ServerSessionStatePreRecord {
		return ok(), nil, nil
	}
	return ok(), o.stream.Load(), nil
}

func (o *origin) OnPlay(*gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	o.plays.Add(1)
	return ok(), nil
}
