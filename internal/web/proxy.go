// Package web is a caching proxy for HLS and DASH. It learns channels from the
// manifests that pass, fetches each segment once for all who ask, and passes
// everything else through. It only joins its parts, in the order of a request:
//
//	server     takes connections, and reads requests
//	origin     says where a request goes and under which key, and sends it there
//	rewind     answers shifted viewers, from the timeline
//	catalog    says what manifests, which package manifest parses, have told of a URL
//	share      answers from the cache or a shared fetch, by the rules of package httpcache, or passes
//	endless    shares a response that may never end
//	peers      fetches from the other nodes of a cluster, and serves them
package web

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/bypass"
	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/front/allow"
	"slwcache/internal/pause"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
	"slwcache/internal/web/accesslog"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/peers"
	"slwcache/internal/web/rewind"
	"slwcache/internal/web/server"
	"slwcache/internal/web/share"
	"slwcache/slw"
)

const sweepInterval = time.Second

// Origin is a server behind the reverse proxy.
type Origin = origin.Origin

// Intercepted is what the admin has said of the hosts that viewers dial themselves.
type Intercepted = origin.Intercepted

// Config sets up a Proxy.
type Config struct {
	Origins     []Origin
	Intercepted []Intercepted
	Cache       *cache.Cache
	Timelines   *timeline.Pool // in Cache
	Policy      string
	Log         zerolog.Logger
	LogViewers  bool            // whether their addresses may be logged
	Warnings    *front.Warnings // nil only logs them
	Dial        func(ctx context.Context, network, addr string) (net.Conn, error)
	LookUp      origin.LookUp // nil is the system's DNS
	// An origin has so long to begin its answer, and to go on with it. 0 is 10 s.
	HeaderTimeout, IdleTimeout time.Duration
	Now                        func() time.Time // the cache's clock; nil is the real one

	// A client has so long to send a header, and to take more bytes. 0 is 30 s.
	ClientTimeout  time.Duration
	MaxConnections int // of each listener; 0 is 16384

	Gate      *allow.Gate    // of the reverse proxy; nil admits everyone
	AccessLog *accesslog.Log // nil is off
	Routes    front.Routes   // served on the ports ahead of Origins; may be nil

	// Zone is that of the times in ?playseek=; nil is UTC.
	Zone *time.Location
	// Programme tells what a path shows at a time, for ?start=programme. With nil that is refused.
	Programme func(path string, t time.Time) (start, end time.Time)

	// Peers, if not nil, are the other nodes of a cluster. The proxy serves them from New on.
	Peers peers.Link
	Mode  timeshift.Mode // what is kept of the segments that others own
	// Intercepts reports whether this node would take a viewer's connection to an address.
	// It fetches from no other for a peer, and with nil only from Origins.
	Intercepts func(netip.AddrPort) bool
}

// Proxy is safe for concurrent use.
type Proxy struct {
	cfg      Config
	account  *cache.Account
	bypass   bypass.Switch
	server   *server.Server
	client   *origin.Client
	table    atomic.Pointer[origin.Table]
	catalog  *catalog.Catalog
	cache    *share.Cache
	counters *share.Counters
	recorder *rewind.Recorder
	rewind   *rewind.Handler
	peers    *peers.Node // nil outside a cluster

	reloading sync.Mutex
	stop      context.CancelFunc
	sweeping  sync.WaitGroup
	closing   sync.Once
}

// New returns a proxy that serves no viewer yet.
func New(cfg Config) (*Proxy, error) {
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	cfg.Warnings = cmp.Or(cfg.Warnings, front.NewWarnings(cfg.Log, cfg.Now))
	p := &Proxy{cfg: cfg, account: cfg.Cache.Account()}
	p.client = origin.NewClient(origin.ClientConfig{
		Dial: cfg.Dial, HeaderTimeout: cfg.HeaderTimeout, IdleTimeout: cfg.IdleTimeout, Log: cfg.Log, LogViewers: cfg.LogViewers, Now: cfg.Now,
		Warn: p.warn,
	})
	table, err := origin.NewTable(p.client).Using(cfg.LookUp).With(cfg.Origins, cfg.Intercepted)
	if err != nil {
		return nil, err
	}
	p.table.Store(table)
	if err := p.openCache(); err != nil {
		return nil, err
	}
	p.server = server.New(server.Config{
		Log: cfg.Log, LogViewers: cfg.LogViewers, ClientTimeout: cfg.ClientTimeout, MaxConnections: cfg.MaxConnections, Warnings: cfg.Warnings,
	}, p.serve)
	p.rewind = rewind.NewHandler(rewind.HandlerConfig{
		Recorder: p.recorder, Catalog: p.catalog, Cache: p.cache, Counters: p.counters, ErrorLog: p.server.ErrorLog(),
		Now: cfg.Now, Zone: cfg.Zone, Programme: cfg.Programme,
	})
	if p.peers != nil {
		p.peers.Start(peers.Local{Cache: p.cache, Recorder: p.recorder, Table: p.table.Load, Intercepts: cfg.Intercepts, PassThrough: p.bypass.All})
	}
	var running context.Context
	running, p.stop = context.WithCancel(context.Background())
	p.sweeping.Go(func() {
		for pause.For(running, sweepInterval) {
			p.sweep()
			if p.peers != nil {
				p.peers.Gossip()
			}
		}
	})
	return p, nil
}

// openCache joins the catalogue, the cache and the recorder, which tell each other what changes.
func (p *Proxy) openCache() (err error) {
	cfg := p.cfg
	p.counters = share.NewCounters(p.warn)
	p.catalog = catalog.New(catalog.Config{
		Account: p.account, Now: cfg.Now, Crowded: p.crowded, Unread: p.unread,
		Emptied:   func(s *catalog.Stream) { p.cache.Drop(s) },
		Forgotten: func(s *catalog.Stream) { p.recorder.Forget(s) },
		Updated:   func(u *catalog.Update) { p.recorder.Update(u) },
	})
	sharing := share.Config{
		Account: p.account, Catalog: p.catalog, Client: p.client, Policy: cmp.Or(cfg.Policy, "slw"), Now: cfg.Now, Counters: p.counters,
		Timelines: cfg.Timelines, Record: func(f share.Fetched) { p.recorder.Record(f) }, Replicas: cfg.Mode.Replicas(slw.DefaultCopies),
	}
	recording := rewind.RecorderConfig{Account: p.account, Timelines: cfg.Timelines, Replicate: sharing.Replicas == 1}
	if cfg.Peers != nil {
		p.peers = peers.New(peers.Config{Link: cfg.Peers, Account: p.account, Counters: p.counters, Now: cfg.Now, Warn: p.warn, IdleTimeout: p.client.IdleTimeout()})
		sharing.Peers, recording.Peers = p.peers, p.peers
	}
	if p.cache, err = share.New(sharing); err != nil {
		return err
	}
	recording.Held = p.cache.Held
	p.recorder = rewind.NewRecorder(recording)
	return nil
}

func (p *Proxy) warn(reason, message, setting string) {
	p.cfg.Warnings.Raise(front.Cause{Front: "http", Reason: reason, Message: message, Setting: setting})
}

func (p *Proxy) crowded(memory bool) {
	if memory {
		p.warn("long_manifests", "the manifests list more than fits a quarter of the memory, so streams that are being watched are forgotten", "raise --memory")
	} else {
		p.warn("many_streams", "over "+strconv.Itoa(catalog.MaxStreams)+" live renditions are being watched, so some are forgotten and fetched again",
			"name viewers' tokens in ignore_query")
	}
}

func (p *Proxy) sweep() {
	now := p.cfg.Now()
	p.catalog.Sweep(now)
	p.cache.Sweep(now)
	p.recorder.Sweep(now)
}

// Serve answers the connections of l until Close, with TLS if that is not nil.
// A connection with a method Dialled() netip.AddrPort is an intercepted one.
func (p *Proxy) Serve(l net.Listener, secure *tls.Config) error { return p.server.Serve(l, secure) }

var requests = sync.Pool{New: func() any { return new(share.Request) }}

// handle is the way of every viewer's request. The outcome may be nil.
func (p *Proxy) handle(w http.ResponseWriter, r *http.Request, c *server.Conn, outcome *share.Outcome) (answered bool) {
	if routes := p.cfg.Routes; routes != nil && !c.Dialled.IsValid() && routes.Takes(r.URL.Path) {
		return p.serveRoute(w, r, c, outcome)
	}
	q, _ := requests.Get().(*share.Request)
	q.Request = p.table.Load().Route(r, c.Dialled)
	q.Conn, q.Outcome = c, outcome
	if !p.admits(q) {
		forbid(w, outcome)
		return true
	}
	if status := q.Refusal(); status != 0 {
		http.Error(w, "slwcache: "+http.StatusText(status), status)
		return true
	}
	q.NameViewer()
	switch {
	case p.bypass.All():
		q.Bypass = share.PassThrough
	case p.bypass.Covers(c.Viewer):
		q.Bypass = share.LeftAlone
	case p.rewind.Serve(w, q):
		outcome.Note(share.Shifted, "")
		return true
	}
	switch reason := p.cache.Answer(w, q); {
	case reason == "":
		*q = share.Request{}
		requests.Put(q) // a hit leaves no garbage but its key
	case c.Direct() && q.Kind == catalog.Unknown:
		return false // what is not video is left to net/http
	default:
		p.cache.Pass(w, q, reason, p.server.ErrorLog())
	}
	return true
}

// Purge drops what is held of the channels with a name in Stats, or with "" of
// all. Fetches under way go on for their viewers, and are not stored.
func (p *Proxy) Purge(channel string) (found bool) {
	streams := p.cache.Endless().Purge(channel)
	found = p.catalog.Purge(channel)
	if found {
		p.cache.Drop(nil) // manifests may be any channel's
	}
	return found || streams
}

// PassThrough hands every request to its origin and serves no peer while it is on. The cache stays.
func (p *Proxy) PassThrough(on bool) { p.bypass.SetAll(on) }

// LeaveAlone serves the viewers in these networks as in pass-through.
func (p *Proxy) LeaveAlone(networks []netip.Prefix) { p.bypass.SetNetworks(networks) }

// SetOrigins replaces Config's Origins and Intercepted, and keeps the cache of
// those that have not changed. On an error nothing has changed.
func (p *Proxy) SetOrigins(origins []Origin, intercepted []Intercepted) error {
	p.reloading.Lock()
	defer p.reloading.Unlock()
	next, err := p.table.Load().With(origins, intercepted)
	if err != nil {
		return err
	}
	changed := p.table.Swap(next).Retire(next)
	p.catalog.Retain(next.Has)
	if changed {
		p.cache.Drop(nil) // so that the catalogue learns the streams again
	}
	return nil
}

// Close ends every connection and fetch, and gives the memory back.
func (p *Proxy) Close() (err error) {
	p.closing.Do(func() {
		p.stop()
		p.sweeping.Wait()
		err = p.server.Close()
		if p.peers != nil {
			p.peers.Close()
		}
		p.rewind.Close()
		p.cache.Close()
		p.catalog.Close()
		p.account.Close()
		p.table.Load().Retire(origin.NewTable(p.client))
		p.client.Close()
	})
	return err
}
