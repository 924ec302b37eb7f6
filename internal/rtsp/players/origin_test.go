// Package players holds the tests in which ffmpeg and GStreamer play live
// television through the RTSP proxy, on loopback. They judge by pictures and counts, never by time.
package players

import (
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"
	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/rtsp"
	"slwcache/internal/timeline"
)

const videoClock = 90000 // RTP ticks in a second

// origin is the lab's, with one channel that ffmpeg publishes.
type origin struct {
	*rtsplab.TVOrigin
	first atomic.Pointer[uint32] // the RTP time of frame 0
	sent  atomic.Int64           // frames
}

// broadcast returns once the channel is on the air.
func broadcast(t *testing.T, c channel) *origin {
	t.Helper()
	o := &origin{}
	var err error
	o.TVOrigin, err = rtsplab.StartTVOrigin(rtsplab.TVConfig{OnPublished: o.count})
	must(t, err)
	t.Cleanup(o.Close)

	output := "-f rtsp -rtsp_transport tcp " + o.URL() + "/tv"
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

	go func() {
		for frame, ticks := 0, time.Tick(frameTime); ; frame++ {
			<-ticks
			if _, err := encoder.input.Write(picture(frame)); err != nil {
				return
			}
		}
	}()
	encoder.await(t, "it is on the air", func() bool { return o.onAir() > 0 })
	return o
}

// receiveTransportStream returns a URL to send RTP to, as ffmpeg cannot announce MPEG-TS over RTSP.
func (o *origin) receiveTransportStream(t *testing.T) string {
	t.Helper()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	media := &description.Media{Type: description.MediaTypeVideo, Formats: []format.Format{&format.MPEGTS{}}}
	write, err := o.Publish("/tv", &description.Session{Medias: []*description.Media{media}})
	must(t, err)
	go func() {
		for {
			datagram := make([]byte, 1500)
			n, _, err := conn.ReadFrom(datagram)
			if err != nil {
				return
			}
			var p rtp.Packet
			if p.Unmarshal(datagram[:n]) == nil && p.PayloadType == media.Formats[0].PayloadType() {
				write(media, &p)
			}
		}
	}()
	// RTCP would otherwise go to the next port, which is not ours.
	return fmt.Sprintf("rtp://%s?rtcpport=%d", conn.LocalAddr(), conn.LocalAddr().(*net.UDPAddr).Port)
}

func (o *origin) count(media *description.Media, p *rtp.Packet) {
	if media.Type == description.MediaTypeVideo {
		o.first.CompareAndSwap(nil, new(p.Timestamp))
		o.sent.Store(max(o.sent.Load(), int64(int32(p.Timestamp-*o.first.Load()))/(videoClock/frameRate)+1))
	}
}

// onAir counts the frames that have gone out.
func (o *origin) onAir() int { return int(o.sent.Load()) }

// listen starts a proxy, in a cluster or with nil in none.
func (o *origin) listen(t *testing.T, peers rtsp.Peers, programme func(string, time.Time) (start, end time.Time)) (proxy *rtsp.Proxy, address string) {
	t.Helper()
	memory, err := cache.Open(32 << 20)
	must(t, err)
	t.Cleanup(func() { memory.Close() })
	pool := timeline.Config{Programme: programme}
	if peers != nil {
		pool.Policy.Name = peers.Self()
	}
	from, _ := url.Parse(o.URL())
	proxy, err = rtsp.Listen("127.0.0.1:0", rtsp.Config{
		Origin: from, Cache: memory, Timelines: timeline.NewPool(memory, pool), Warnings: front.NewWarnings(zerolog.New(t.Output()), time.Now), Peers: peers,
	})
	must(t, err)
	t.Cleanup(func() { proxy.Close() })
	return proxy, "rtsp://" + proxy.Addr().String() + "/tv"
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
