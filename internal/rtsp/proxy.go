// Package rtsp is a proxy for live RTSP channels that records them, so that
// viewers can pause, rewind and start over. gortsplib speaks RTSP on both
// sides; each viewer's RTP is written here, many packets at a time.
//
// On the way in, a channel has a feed for each session with the origin or a
// peer, and package record puts what that brings on the feed's timeline.
//
// On the way out, the handler admits a viewer, whose deck finds the segment that its PLAY
// asks for, in a feed or on the tuner's tape, and a sender plays a reel from there on. A peer is served
// by an outflow, in the messages of package relay.
package rtsp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/rs/zerolog"

	"slwcache/internal/bypass"
	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/front/allow"
	"slwcache/internal/front/conns"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/tuner"
)

// frontName is the proxy's in a front.Cause.
const frontName = "rtsp"

// Config sets up a Proxy. The first four fields are needed.
type Config struct {
	Origin    *url.URL
	Cache     *cache.Cache
	Timelines *timeline.Pool // in that cache; its clock gives the positions
	Warnings  *front.Warnings

	// Channel, if not nil, finds a channel of the tuner by the id that follows /tv/. Those go before the origin's.
	Channel func(id string) (*tuner.Channel, bool)

	Zone       *time.Location // of playseek's times; nil is UTC
	Log        zerolog.Logger
	LogViewers bool        // whether their addresses may be logged
	Gate       *allow.Gate // nil admits everyone
	// A client has so long to take more bytes, and six times that to send a request. 0 is 10 s.
	ClientTimeout  time.Duration
	MaxConnections int     // 0 is 8192
	Network        Network // nil is the system's
	// Peers, if not nil, makes the proxy one of a cluster. Close closes it.
	Peers Peers
}

// Proxy is a running RTSP proxy. It is safe for concurrent use.
type Proxy struct {
	cfg      Config
	account  *cache.Account
	refusals refusalLog
	notes    zerolog.Logger // for what viewers can cause, so a few lines a minute at most
	bypass   bypass.Switch
	server   *gortsplib.Server
	ports    ports
	origin   timeshift.Key // by which peers know whether theirs is the same
	cluster  *cluster      // nil without peers
	ctx      context.Context
	cancel   context.CancelFunc
	working  sync.WaitGroup
	closing  sync.Once
	done     chan struct{}
	err      error // set before done is closed

	mu          sync.Mutex // guards what follows, and every channel and feed; the pool's lock comes after it
	channels    map[string]*channel
	listeners   map[netip.AddrPort]*viewer // by where their RTP goes over UDP
	retired     []*channel                 // whose origin now describes other media
	swept, woke time.Duration              // the last sweep, and the last time that one was overdue
	purged      time.Duration              // when everything last was
	totals      Stats
}

// Listen starts a proxy on a TCP address, and a pair of UDP ports beside it.
func Listen(addr string, cfg Config) (*Proxy, error) {
	cfg.Zone, cfg.Network = cmp.Or(cfg.Zone, time.UTC), cmp.Or[Network](cfg.Network, new(system))
	cfg.Origin = cmp.Or(cfg.Origin, new(url.URL)) // with none, no path is found
	cfg.ClientTimeout, cfg.MaxConnections = cmp.Or(cfg.ClientTimeout, writeTimeout), cmp.Or(cfg.MaxConnections, maxConnections)
	ports, err := openPorts(cfg.Network, addr)
	if err != nil {
		return nil, err
	}
	p := &Proxy{cfg: cfg, account: cfg.Cache.Account(), ports: ports, done: make(chan struct{}), channels: map[string]*channel{}}
	p.origin, p.swept = timeshift.KeyOf(cfg.Origin.Scheme+"://"+cfg.Origin.Host+strings.TrimSuffix(cfg.Origin.Path, "/")), p.now()
	p.notes = cfg.Log.Sample(&zerolog.BurstSampler{Burst: 10, Period: time.Minute})
	p.listeners = map[netip.AddrPort]*viewer{}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	limited := conns.Limit(ports.tcp, conns.Config{Front: frontName, Max: cfg.MaxConnections, Warnings: cfg.Warnings, StallTimeout: cfg.ClientTimeout, Refuse: refuse})
	p.server = &gortsplib.Server{
		Handler: handler{p}, RTSPAddress: addr, WriteQueueSize: 8, DisableRTCPSenderReports: true,
		WriteTimeout: cfg.ClientTimeout, IdleTimeout: idleFactor * cfg.ClientTimeout,
		UDPRTPAddress: ports.rtp.LocalAddr().String(), UDPRTCPAddress: ports.rtcp.LocalAddr().String(),
		Listen:       func(string, string) (net.Listener, error) { return listener{limited, p}, nil },
		ListenPacket: ports.share,
	}
	p.mu.Lock() // so that no viewer finds the proxy without its cluster
	defer p.mu.Unlock()
	if err := p.server.Start(); err != nil {
		p.cancel()
		return nil, errors.Join(err, limited.Close(), ports.rtp.Close(), ports.rtcp.Close())
	}
	if cfg.Peers != nil {
		p.cluster = joinCluster(p)
	}
	p.working.Go(p.keepHouse)
	p.working.Go(func() {
		if err := p.server.Wait(); p.ctx.Err() == nil {
			p.err = err
		}
		close(p.done)
	})
	return p, nil
}

// now is the position of the present.
func (p *Proxy) now() time.Duration { return p.cfg.Timelines.Now() }

// warn says why the proxy does not share, or turns a viewer away.
func (p *Proxy) warn(reason, message, setting string) {
	p.cfg.Warnings.Raise(front.Cause{Front: frontName, Reason: reason, Message: message, Setting: setting})
}

// about adds a viewer's address to a line of the log, if that is allowed.
func (p *Proxy) about(event *zerolog.Event, viewer netip.Addr) *zerolog.Event {
	if p.cfg.LogViewers {
		return event.Stringer("viewer", viewer)
	}
	return event
}

// Addr returns the address of the RTSP port.
func (p *Proxy) Addr() net.Addr { return p.ports.tcp.Addr() }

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

// Close ends every session, and gives back all memory.
func (p *Proxy) Close() error {
	p.closing.Do(func() {
		p.mu.Lock()
		p.cancel() // under the lock, so that no feed starts after it
		p.mu.Unlock()
		if p.cluster != nil {
			_ = p.cluster.node.Close() // the cluster may have closed the link
		}
		p.server.Close()
		p.working.Wait()
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, ch := range p.allChannels() {
			ch.close()
		}
	})
	return nil
}
