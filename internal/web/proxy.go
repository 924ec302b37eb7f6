// Package web is a caching proxy for HLS and DASH. It learns channels from the
// manifests that pass, fetches each segment once for all who ask, and passes
// everything else through.
//
// A request is read by the direct loop or by net/http, and goes to serve. That
// asks lookup for a held response or a fetch to follow, and reply sends it.
// Whatever neither can answer goes to pass.
package web

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"hash/maphash"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/rs/zerolog"

	"slwcache/internal/bypass"
	"slwcache/internal/front"
	"slwcache/internal/policy/layers"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/recent"
	"slwcache/internal/web/blobs"
	"slwcache/internal/web/server"
	"slwcache/pieces"
	"slwcache/slw"
)

// Origin is a server behind the reverse proxy.
type Origin struct {
	// Host and Prefix choose the requests; empty ones match all. The longest
	// prefix wins, and is cut off.
	Host, Prefix string
	URL          *url.URL
	Roots        *x509.CertPool // nil: the system's
	IgnoreQuery  []string       // parameters that do not change the content
	OfferHeld    bool           // manifests on demand offer only the layers that are held
}

// Config sets up a Proxy.
type Config struct {
	Origins     []Origin
	IgnoreQuery map[string][]string // by Host, for intercepted requests
	Memory      int64
	Policy      string
	Log         zerolog.Logger
	Warnings    *front.Warnings // nil only logs them
	LogViewers  bool            // whether their addresses may be logged
	Dial        func(ctx context.Context, network, addr string) (net.Conn, error)
	// An origin has so long to begin its answer, and to go on with it. 0 is 10 s.
	HeaderTimeout, IdleTimeout time.Duration
	Now                        func() time.Time // the cache's clock; nil is the real one
	// A client has so long to send a header, and to take more bytes. 0 is 30 s.
	ClientTimeout  time.Duration
	MaxConnections int // of each listener; 0 is 16384
	// Zone is that of the times in ?playseek=; nil is UTC.
	Zone *time.Location
	// Programme tells what a path shows at a time, for ?start=programme. With nil that is refused.
	Programme func(path string, t time.Time) (start, end time.Time)
	// Neighbours, if not nil, are the other nodes of a cluster. The proxy serves them from New on.
	Neighbours Neighbours
	Mode       timeshift.Mode // what is kept of the segments that others keep
	// Intercepts reports whether this node would take a viewer's connection to an address.
	// It fetches from no other for a neighbour, and with nil only from Origins.
	Intercepts func(netip.AddrPort) bool
}

// Proxy is the cache. It is safe for concurrent use.
type Proxy struct {
	cfg        Config
	routes     atomic.Pointer[routes]
	bypass     bypass.Switch
	warnings   warnings
	anyServer  *http.Transport // for intercepted requests
	link       *http.Transport // to neighbours; nil without a cluster
	server     *server.Server
	peerServer *server.Server
	blobs      *blobs.Store
	small      *ristretto.Cache[string, *response]
	capacity   int64 // for segments
	maxObject  int64
	seed       maphash.Seed
	started    time.Time
	ctx        context.Context
	cancel     context.CancelFunc
	working    sync.WaitGroup

	mu          sync.Mutex // guards all below, and every entry, stream and title
	closed      bool
	entries     map[string]*entry
	byID        map[pieces.ID]*entry // those that the live policy holds
	catalog     catalog
	streams     map[pieces.Channel]*stream
	unlisted    *stream // video that no manifest has named
	titles      map[layers.Title]*title
	live        slw.Policy
	onDemand    *layers.Cache
	archive     archive
	lastChannel pieces.Channel
	lastTitle   layers.Title
	lastSerial  uint64
	nextSweep   time.Time
	purged      time.Time // when everything last was
	totals      Stats
	tokens      tokenFinder
	cooperation
}

func smallMemory(memory int64) int64 { return max(min(memory/smallDivisor, maxSmallMemory), 1) }

// BodyMemory returns the most that segments take, held or in transit, for a Config.Memory.
func BodyMemory(memory int64) int64 {
	return memory - smallMemory(memory) + max(memory/transitDivisor, leastTransit)
}

// New returns a proxy that serves nobody yet.
func New(cfg Config) (*Proxy, error) {
	cfg.HeaderTimeout, cfg.IdleTimeout = cmp.Or(cfg.HeaderTimeout, originTimeout), cmp.Or(cfg.IdleTimeout, originTimeout)
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.Dial == nil {
		cfg.Dial = (&net.Dialer{Timeout: cfg.HeaderTimeout}).DialContext
	}
	smallBytes := smallMemory(cfg.Memory)
	p := &Proxy{
		cfg: cfg, capacity: cfg.Memory - smallBytes, seed: maphash.MakeSeed(), started: cfg.Now(),
		entries: map[string]*entry{}, byID: map[pieces.ID]*entry{},
		streams: map[pieces.Channel]*stream{}, titles: map[layers.Title]*title{},
		totals: Stats{Passed: map[string]uint64{}}, warnings: newWarnings(cfg.Log),
		catalog: catalog{listings: recent.New[uint64, listing](maxListings)},
	}
	p.maxObject = min(p.capacity/2, maxObjectBytes)
	p.anyServer = p.newTransport(nil)
	p.routes.Store(&routes{})
	err := p.SetOrigins(cfg.Origins, cfg.IgnoreQuery)
	if err != nil {
		return nil, err
	}
	p.unlisted = p.newStream("(in no manifest)")
	p.unlisted.live, p.unlisted.life, p.unlisted.serial = true, unlistedLife, p.nextSerial()
	p.onDemand = layers.New(layers.Config{Capacity: p.capacity, Evict: p.evictLayer, Watched: p.isWatched})

	p.live, err = slw.New(cmp.Or(cfg.Policy, "slw"), p.withOwnership(slw.Config{
		Capacity: p.capacity, MaxChannels: maxStreams,
		Evict:  func(id pieces.ID) { p.letGo(p.byID[id]) },
		Static: func(ch pieces.Channel) bool { return ch == p.unlisted.channel },
	}))
	if err != nil {
		return nil, err
	}
	p.small, err = ristretto.NewCache(&ristretto.Config[string, *response]{
		NumCounters: max(smallBytes/256, 1024), MaxCost: smallBytes, BufferItems: 64,
	})
	if err != nil {
		return nil, err
	}
	if p.blobs, err = blobs.Open(BodyMemory(cfg.Memory)); err != nil {
		p.small.Close()
		return nil, err
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.server = server.New(server.Config{Log: cfg.Log, Warnings: cfg.Warnings, LogViewers: cfg.LogViewers, ClientTimeout: cfg.ClientTimeout, MaxConnections: cfg.MaxConnections}, p.handle)
	p.peerServer = server.New(server.Config{Log: cfg.Log}, p.handlePeer)
	p.working.Go(p.sweepWhileIdle)
	if cfg.Neighbours != nil {
		p.join()
	}
	return p, nil
}

// Close ends every connection and fetch, and frees the cache.
func (p *Proxy) Close() error {
	p.mu.Lock()
	wasClosed := p.closed
	p.closed = true
	p.mu.Unlock()
	if wasClosed {
		return nil
	}
	p.cancel()
	err := errors.Join(p.server.Close(), p.peerServer.Close())
	p.working.Wait()

	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.entries {
		p.drop(e)
	}
	for _, s := range p.streams {
		p.forgetHistory(s)
		p.clearShelf(s)
	}
	p.anyServer.CloseIdleConnections()
	if p.link != nil {
		p.link.CloseIdleConnections()
	}
	for _, s := range p.routes.Load().sites {
		s.transport.CloseIdleConnections()
	}
	p.small.Close()
	p.blobs.Close()
	return err
}

// clock is the time as the policy wants it.
func (p *Proxy) clock(now time.Time) time.Duration { return now.Sub(p.started) }

func (p *Proxy) nextSerial() uint64 {
	p.lastSerial++
	return p.lastSerial
}

func (p *Proxy) hash(text string) uint64 { return maphash.String(p.seed, text) }
