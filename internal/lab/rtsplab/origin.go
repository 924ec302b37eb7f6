// Package rtsplab is the lab's RTSP origin, and viewers that verify what they receive.
package rtsplab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

// originQueue is how many packets may wait for one session.
const originQueue = 8192

// TVConfig describes a TVOrigin's channels.
type TVConfig struct {
	Channels    int
	BitRate     int // of RTP payload, in bits a second
	KeyInterval time.Duration
	Seed        uint64
	// Listener, if set, takes the place of a port on loopback.
	Listener net.Listener
	Witness  lab.Witness // may be nil
}

// TVOrigin broadcasts live channels over RTSP and interleaved TCP.
// It keeps no past: a Range is ignored.
type TVOrigin struct {
	Channels []*TVChannel

	server   *gortsplib.Server
	feeds    map[string]*tvFeed
	sessions atomic.Int64
	stop     context.CancelFunc
	senders  sync.WaitGroup
}

type tvFeed struct {
	*TVChannel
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

// startTVOrigin tells sent of each packet: its channel, number and receivers.
func startTVOrigin(cfg TVConfig, sent func(channel int, n uint64, sessions int64)) (*TVOrigin, error) {
	ctx, stop := context.WithCancel(context.Background())
	o := &TVOrigin{feeds: map[string]*tvFeed{}, stop: stop}
	o.server = &gortsplib.Server{RTSPAddress: "127.0.0.1:0", Handler: tvHandler{o}, WriteQueueSize: originQueue}
	if cfg.Listener != nil {
		o.server.Listen = func(_, _ string) (net.Listener, error) { return cfg.Listener, nil }
	}
	if err := o.server.Start(); err != nil {
		stop()
		return nil, fmt.Errorf("start the RTSP origin: %w", err)
	}
	rng := rand.New(rand.NewPCG(cfg.Seed, 1))
	for c := range cfg.Channels {
		f := &tvFeed{TVChannel: newTVChannel(fmt.Sprintf("/channel%d", c+1), rng.Uint64(), cfg)}
		f.start = f.start.Add(frameGap * time.Duration(c) / time.Duration(cfg.Channels)) // encoders do not keep step
		f.stream = &gortsplib.ServerStream{Server: o.server, Desc: &description.Session{Medias: []*description.Media{{
			Type: description.MediaTypeVideo, Formats: []format.Format{&format.H264{PayloadTyp: payloadType, PacketizationMode: 1}},
		}}}}
		if err := f.stream.Initialize(); err != nil {
			o.Close()
			return nil, fmt.Errorf("start %s: %w", f.Path, err)
		}
		o.Channels, o.feeds[f.Path] = append(o.Channels, f.TVChannel), f
		o.senders.Go(func() { f.broadcast(ctx, func(n uint64) { sent(c, n, f.playing.Load()) }) })
	}
	return o, nil
}

func (f *tvFeed) broadcast(ctx context.Context, sent func(n uint64)) {
	var buf []byte
	for n := uint64(0); n%f.perFrame != 0 || pause.For(ctx, time.Until(f.due(n))); n++ {
		buf = f.payload(buf, n)
		packet := rtp.Packet{Payload: buf, Header: rtp.Header{
			Version: 2, PayloadType: payloadType, Marker: f.endsFrame(n),
			SequenceNumber: uint16(f.seed + n), Timestamp: uint32(f.seed) + f.timestamp(n),
		}}
		if f.stream.WritePacketRTPWithNTP(f.stream.Desc.Medias[0], &packet, f.due(n)) == nil {
			sent(n)
		}
	}
}

// URL is what a channel's Path follows.
func (o *TVOrigin) URL() string { return "rtsp://" + o.server.NetListener().Addr().String() }

// Sessions counts all that have ever played.
func (o *TVOrigin) Sessions() int { return int(o.sessions.Load()) }

// Silence ends the broadcast, but the origin still answers.
func (o *TVOrigin) Silence() {
	o.stop()
	o.senders.Wait()
}

// Close ends the broadcast and its sessions.
func (o *TVOrigin) Close() {
	o.Silence()
	for _, f := range o.feeds {
		f.stream.Close()
	}
	o.server.Close()
}

type tvHandler struct{ *TVOrigin }

// feed ignores folders, so that one broadcast can stand for any number of channels.
func (h tvHandler) feed(name string) *tvFeed { return h.feeds["/"+path.Base(name)] }

func (h tvHandler) find(name string) (*base.Response, *gortsplib.ServerStream, error) {
	if f := h.feed(name); f != nil {
		return &base.Response{StatusCode: base.StatusOK}, f.stream, nil
	}
	return &base.Response{StatusCode: base.StatusNotFound}, nil, nil
}

func (h tvHandler) OnDescribe(ctx *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return h.find(ctx.Path)
}

func (h tvHandler) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return h.find(ctx.Path)
}

func (h tvHandler) OnPlay(ctx *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	if ctx.Session.UserData() == nil {
		f := h.feed(ctx.Session.Path())
		ctx.Session.SetUserData(f)
		f.playing.Add(1)
		h.sessions.Add(1)
	}
	return &base.Response{StatusCode: base.StatusOK}, nil
}

func (tvHandler) OnSessionClose(ctx *gortsplib.ServerHandlerOnSessionCloseCtx) {
	if f, played := ctx.Session.UserData().(*tvFeed); played {
		f.playing.Add(-1)
	}
}

// OnStreamWriteError keeps the library from printing; viewers count the loss.
func (tvHandler) OnStreamWriteError(*gortsplib.ServerHandlerOnStreamWriteErrorCtx) {}
