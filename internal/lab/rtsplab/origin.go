// Package rtsplab is the lab's RTSP origin, and viewers that verify what they receive.
package rtsplab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/auth"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/pion/rtp"

	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

// originQueue is how many packets may wait for one session.
const originQueue = 8192

// TVConfig describes a TVOrigin and its channels.
type TVConfig struct {
	Channels    int
	BitRate     int // of the picture's RTP payload, in bits a second
	KeyInterval time.Duration
	Seed        uint64
	Codec       Codec
	Sound       bool

	// Listener, if set, takes the place of a port on loopback.
	Listener net.Listener
	// UDP, if set, opens ports 8000 and 8001, and TCP is then refused as a transport.
	UDP func(network, address string) (net.PacketConn, error)
	// Auth, if set, admits only the users whose password is their name and "-secret".
	Auth []auth.VerifyMethod
	// Archive takes any query for the name of a finite recording, though it plays live.
	Archive bool

	Witness     lab.Witness                           // may be nil
	OnPublished func(*description.Media, *rtp.Packet) // sees each packet of a published channel; may be nil
}

// TVOrigin broadcasts live channels over RTSP: its own, and those that are
// published to it. It keeps no past: a Range is ignored.
type TVOrigin struct {
	Channels []*TVChannel

	cfg         TVConfig
	server      *gortsplib.Server
	down, quiet atomic.Bool
	stop        context.CancelFunc
	senders     sync.WaitGroup

	mu    sync.Mutex
	feeds map[string]*tvFeed
	conns map[*gortsplib.ServerConn]struct{}
	plays []Play
}

// Play is a session that has played.
type Play struct{ User, Query string }

type tvFeed struct {
	stream  *gortsplib.ServerStream
	playing atomic.Int64
}

// StartTVOrigin starts the broadcast.
func StartTVOrigin(cfg TVConfig) (*TVOrigin, error) {
	return startTVOrigin(cfg, func(channel int, n uint64, sessions int64) {
		for range sessions {
			lab.Reporter{Witness: cfg.Witness, Channel: channel}.Sent(n)
		}
	})
}

// startTVOrigin tells sent of each packet of picture: its channel, number and receivers.
func startTVOrigin(cfg TVConfig, sent func(channel int, n uint64, sessions int64)) (*TVOrigin, error) {
	o := &TVOrigin{cfg: cfg, feeds: map[string]*tvFeed{}, conns: map[*gortsplib.ServerConn]struct{}{}}
	o.server = &gortsplib.Server{RTSPAddress: "127.0.0.1:0", Handler: tvHandler{o}, WriteQueueSize: originQueue, AuthMethods: cfg.Auth}
	if cfg.Listener != nil {
		o.server.Listen = func(_, _ string) (net.Listener, error) { return cfg.Listener, nil }
	}
	if cfg.UDP != nil {
		o.server.ListenPacket, o.server.UDPRTPAddress, o.server.UDPRTCPAddress = cfg.UDP, "127.0.0.1:8000", "127.0.0.1:8001"
	}
	if err := o.server.Start(); err != nil {
		return nil, fmt.Errorf("start the RTSP origin: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	o.stop = stop
	rng := rand.New(rand.NewPCG(cfg.Seed, 1))
	for i := range cfg.Channels {
		c := newTVChannel(fmt.Sprintf("/channel%d", i+1), rng.Uint64(), cfg)
		c.start = c.start.Add(FrameTime * time.Duration(i) / time.Duration(cfg.Channels)) // encoders do not keep step
		f, err := o.open(c.Path, &description.Session{Medias: c.medias})
		if err != nil {
			o.Close()
			return nil, err
		}
		o.Channels = append(o.Channels, c)
		o.senders.Go(func() { o.broadcast(ctx, c, f.stream, func(n uint64) { sent(i, n, f.playing.Load()) }) })
	}
	return o, nil
}

func (o *TVOrigin) open(name string, desc *description.Session) (*tvFeed, error) {
	f := &tvFeed{stream: &gortsplib.ServerStream{Server: o.server, Desc: desc}}
	if err := f.stream.Initialize(); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.feeds[path.Base(name)] = f
	return f, nil
}

// feed ignores folders, so that one broadcast can stand for any number of channels.
func (o *TVOrigin) feed(name string) *tvFeed {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.feeds[path.Base(name)]
}

// broadcast starts its counters just short of wrapping round.
func (o *TVOrigin) broadcast(ctx context.Context, c *TVChannel, stream *gortsplib.ServerStream, sent func(n uint64)) {
	var buf []byte
	sequences := []uint16{65500, 65520}
	for frame := 0; pause.For(ctx, time.Until(c.Due(frame))); frame++ {
		send := func(track, stamp int, last bool, payload []byte) error {
			header := rtp.Header{Version: 2, PayloadType: c.medias[track].Formats[0].PayloadType(), Marker: last, SequenceNumber: sequences[track], Timestamp: uint32(stamp)}
			sequences[track]++
			return stream.WritePacketRTPWithNTP(c.medias[track], &rtp.Packet{Header: header, Payload: payload}, c.Due(frame))
		}
		if o.quiet.Load() {
			continue
		}
		for n := uint64(frame * c.Parts); c.frame(n) == frame; n++ {
			buf = c.payload(buf, n)
			if send(0, (frame-40)*FrameTicks, c.endsFrame(n), buf) == nil {
				sent(n)
			}
		}
		if len(c.medias) > 1 {
			_ = send(1, (frame-30)*soundTicks, true, sound(uint64(frame))) // viewers notice a loss
		}
	}
}

// Publish adds a channel whose packets the caller writes, as one that a client announces is.
func (o *TVOrigin) Publish(name string, desc *description.Session) (write func(*description.Media, *rtp.Packet), err error) {
	f, err := o.open(name, desc)
	return func(m *description.Media, p *rtp.Packet) {
		if o.cfg.OnPublished != nil {
			o.cfg.OnPublished(m, p)
		}
		_ = f.stream.WritePacketRTP(m, p) // viewers notice a loss
	}, err
}

// URL is what a channel's Path follows.
func (o *TVOrigin) URL() string { return "rtsp://" + o.server.NetListener().Addr().String() }

// Plays lists the sessions that have ever played.
func (o *TVOrigin) Plays() []Play {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.plays)
}

// Sessions counts them.
func (o *TVOrigin) Sessions() int { return len(o.Plays()) }

// SetQuiet leaves out the frames that are due meanwhile, but the origin still answers.
func (o *TVOrigin) SetQuiet(quiet bool) { o.quiet.Store(quiet) }

// SetDown cuts every connection, and each new one meanwhile.
func (o *TVOrigin) SetDown(down bool) {
	o.down.Store(down)
	o.mu.Lock()
	defer o.mu.Unlock()
	for c := range o.conns {
		if down {
			c.Close()
		}
	}
}

// Silence ends the broadcast, but the origin still answers.
func (o *TVOrigin) Silence() {
	o.stop()
	o.senders.Wait()
}

// Close ends the broadcast and its sessions.
func (o *TVOrigin) Close() {
	o.Silence()
	o.server.Close()
	for _, f := range o.feeds {
		f.stream.Close()
	}
}
