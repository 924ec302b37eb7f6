// Package rtsp is a proxy for live RTSP channels that keeps windows of them, so
// that viewers can pause, rewind and start over. gortsplib speaks RTSP on both
// sides; each viewer's RTP is written here, many packets at a time.
//
// On the way in, a channel has a feed for each session with the origin or a
// neighbour. Its recorder cuts the packets into chunks, one for each group of
// pictures, and package timeshift says which of them stay.
//
// On the way out, the handler admits a viewer, play and locate find the chunk
// that its PLAY asks for, and a playback sends from there on.
//
// Between neighbours, an inflow asks and an outflow answers.
package rtsp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/rs/zerolog"

	"slwcache/internal/bypass"
	"slwcache/internal/policy/timeshift"
	"slwcache/pieces"
)

// Config sets up a Proxy.
type Config struct {
	Origin   *url.URL
	Memory   int64
	Interval time.Duration // the policy's Δ
	ByHops   bool
	Zone     *time.Location // of playseek's times; nil is UTC
	// Programme says what a channel shows at a time. Nil gives half-hour slots.
	Programme  func(path string, t time.Time) (start, end time.Time)
	Log        zerolog.Logger
	LogViewers bool // whether their addresses may be logged
	// A client has so long to take more bytes, and six times that to send a request. 0 is 10 s.
	ClientTimeout  time.Duration
	MaxConnections int // 0 is 8192
	// Neighbours, if not nil, makes the proxy one of a cluster. Close closes it.
	Neighbours Neighbours
	Mode       timeshift.Mode
}

// Proxy is a running RTSP proxy. It is safe for concurrent use.
type Proxy struct {
	cfg       Config
	notes     zerolog.Logger // for what viewers can cause, so a few lines a minute at most
	bypass    bypass.Switch
	server    *gortsplib.Server
	listener  net.Listener
	rtp, rtcp *net.UDPConn
	started   time.Time
	epoch     atomic.Int64  // when it started, since 1970
	origin    timeshift.Key // by which neighbours know whether theirs is the same
	ctx       context.Context
	cancel    context.CancelFunc
	working   sync.WaitGroup
	closing   sync.Once
	done      chan struct{}
	err       error // set before done is closed

	mu          sync.Mutex // guards the policy, and every channel's and feed's lists
	policy      *timeshift.Cache
	channels    map[string]*channel
	retired     []*channel // whose origin now describes other media
	lastChannel pieces.Channel
	swept, woke time.Duration // the last sweep, and the last time that one was overdue
	purged      time.Duration // when everything last was
	heard       []timeshift.Neighbour
	totals      Stats
}

// Listen starts a proxy on a TCP address, and a pair of UDP ports beside it.
func Listen(addr string, cfg Config) (*Proxy, error) {
	cfg.Zone = cmp.Or(cfg.Zone, time.UTC)
	cfg.ClientTimeout, cfg.MaxConnections = cmp.Or(cfg.ClientTimeout, writeTimeout), cmp.Or(cfg.MaxConnections, maxConnections)
	if cfg.Programme == nil {
		cfg.Programme = func(_ string, t time.Time) (time.Time, time.Time) {
			return t.Truncate(defaultSlot), t.Truncate(defaultSlot).Add(defaultSlot)
		}
	}
	p := &Proxy{cfg: cfg, started: time.Now(), done: make(chan struct{}), channels: map[string]*channel{}}
	p.epoch.Store(p.started.UnixNano())
	p.origin, p.swept = timeshift.KeyOf(cfg.Origin.Scheme+"://"+cfg.Origin.Host+strings.TrimSuffix(cfg.Origin.Path, "/")), p.now()
	p.notes = cfg.Log.Sample(&zerolog.BurstSampler{Burst: 10, Period: time.Minute})
	policy := timeshift.Config{Capacity: cfg.Memory, Interval: cfg.Interval, ByHops: cfg.ByHops, Mode: cfg.Mode}
	if cfg.Neighbours != nil {
		policy.Name = cfg.Neighbours.Self()
	}
	p.policy = timeshift.New(policy)
	var err error
	if p.listener, err = net.Listen("tcp", addr); err != nil {
		return nil, err
	}
	if err := p.listenUDP(); err != nil {
		return nil, errors.Join(err, p.listener.Close())
	}
	sockets := map[string]*net.UDPConn{p.rtp.LocalAddr().String(): p.rtp, p.rtcp.LocalAddr().String(): p.rtcp}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.server = &gortsplib.Server{
		Handler: handler{p}, RTSPAddress: addr, WriteQueueSize: 8, DisableRTCPSenderReports: true,
		WriteTimeout: cfg.ClientTimeout, IdleTimeout: idleFactor * cfg.ClientTimeout,
		UDPRTPAddress: p.rtp.LocalAddr().String(), UDPRTCPAddress: p.rtcp.LocalAddr().String(),
		Listen:       func(string, string) (net.Listener, error) { return &listener{Listener: p.listener, p: p}, nil },
		ListenPacket: func(_, address string) (net.PacketConn, error) { return sharedSocket{sockets[address]}, nil },
	}
	if err := p.server.Start(); err != nil {
		p.cancel()
		return nil, errors.Join(err, p.listener.Close(), p.rtp.Close(), p.rtcp.Close())
	}
	p.working.Go(p.keepHouse)
	if cfg.Neighbours != nil {
		p.working.Go(p.serveNeighbours)
		p.working.Go(p.compareOrigins)
	}
	p.working.Go(func() {
		if err := p.server.Wait(); p.ctx.Err() == nil {
			p.err = err
		}
		close(p.done)
	})
	return p, nil
}

// listenUDP finds a free even port for RTP, with the next one free for RTCP.
func (p *Proxy) listenUDP() (err error) {
	local, err := netip.ParseAddrPort(p.listener.Addr().String())
	if err != nil {
		return err
	}
	listen := func(port int) (*net.UDPConn, error) {
		return net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local.Addr(), uint16(port))))
	}
	for range 100 {
		if p.rtp, err = listen(0); err != nil {
			break
		}
		bound, _ := netip.ParseAddrPort(p.rtp.LocalAddr().String())
		if p.rtcp, err = listen(int(bound.Port() ^ 1)); err == nil {
			if bound.Port()%2 == 1 {
				p.rtp, p.rtcp = p.rtcp, p.rtp
			}
			return nil
		}
		_ = p.rtp.Close()
	}
	return fmt.Errorf("find two UDP ports for RTP: %w", err)
}

// Addr returns the address of the RTSP port.
func (p *Proxy) Addr() net.Addr { return p.listener.Addr() }

// Done is closed once the proxy has stopped serving, by Close or by a failure.
func (p *Proxy) Done() <-chan struct{} { return p.done }

// Err returns the failure that stopped the proxy, or nil.
func (p *Proxy) Err() error {
	select {
	case <-p.done:
		return p.err
	default:
		return nil
	}
}

// Close ends every session.
func (p *Proxy) Close() error {
	p.closing.Do(func() {
		p.mu.Lock()
		p.cancel() // under the lock, so that no feed starts after it
		p.mu.Unlock()
		if p.cfg.Neighbours != nil {
			_ = p.cfg.Neighbours.Close() // the cluster may have closed it
		}
		p.server.Close()
		p.working.Wait()
	})
	return nil
}
