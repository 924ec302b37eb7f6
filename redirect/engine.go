// Package redirect is the engine of the PPSPP cache: a datagram comes in, and
// the pieces that it asks for are answered, held back or passed upstream.
package redirect

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/internal/recent"
	"slwcache/pieces"
	"slwcache/slw"
)

// Wire carries what the engine sends. Its methods must copy what they keep,
// and must not call the engine.
type Wire interface {
	// ToViewer sends a reply that the cache made.
	ToViewer(*capture.Datagram)
	// ToPeer sends a datagram upstream, as if from the viewer.
	ToPeer(*capture.Datagram)
}

// Config sets up an Engine.
type Config struct {
	Memory    int64          // bytes for pieces and their index
	Policy    string         // one of slw.Names; "" is "slw"
	MaxFlows  int            // 0 is 16,384; further flows pass uncached
	MaxSwarms int            // 0 is 256; flows of further swarms pass uncached
	Log       zerolog.Logger // never gets a viewer's address

	// How it starts; see the Front's methods of these names.
	PassThrough bool
	LeaveAlone  []netip.Prefix

	// Neighbours, if set, makes the Front that Attach returns part of a
	// cluster. The Front closes it. An Engine from New works alone.
	Neighbours Neighbours
	// Copies is the share of Memory for hot pieces that a neighbour keeps too.
	Copies float64
}

func (c Config) withDefaults() Config {
	c.Policy = cmp.Or(c.Policy, "slw")
	c.MaxFlows = cmp.Or(c.MaxFlows, defaultMaxFlows)
	c.MaxSwarms = cmp.Or(c.MaxSwarms, defaultMaxSwarms)
	c.LeaveAlone = slices.Clone(c.LeaveAlone)
	return c
}

// mirror is a copy of the flow table in the kernel.
type mirror interface {
	set(*flow) error
	remove(*flow)
	lossy() bool // whether any datagram has escaped the engine
}

type noMirror struct{}

func (noMirror) set(*flow) error { return nil }
func (noMirror) remove(*flow)    {}
func (noMirror) lossy() bool     { return false }

// Engine is the cache, with no I/O of its own. One goroutine drives it, and
// passes the time as a duration since any fixed moment.
type Engine struct {
	cfg       Config
	lan       *lan // the only one, unless a Front drives the engine
	mirror    mirror
	payloads  []int      // the sizes of datagram that the interfaces carry, smallest first
	rehearsal *Rehearsal // nil on a gateway
	post      post       // nil outside a cluster

	store   *pieces.Store
	policy  slw.Policy
	pool    *ppspp.Pool
	fetches *pieces.Fetches[*flow]

	flows    flowTable
	byCookie map[uint32]*flow
	openings recent.Map[flowKey, opening]
	strays   recent.Map[flowKey, string] // flows that pass uncached, and why
	swarms   map[ppspp.Params]*swarm
	timed    []*flow // those with replies to resend or requests parked
	asking   []*flow // those with requests to send upstream

	byChannel  map[pieces.Channel]*swarm
	neighbours map[string]*neighbour
	telling    []*flow // neighbours with a frame to send

	now, nextTimers, nextSweep time.Duration
	openingsAged, straysAged   time.Duration
	nextWarning                time.Duration
	wallOrigin                 int64 // µs since 1970 when now was 0
	lastCookie                 uint32
	lastChannel                pieces.Channel
	totals                     Stats

	// Scratch space, so that a request allocates nothing.
	messages []ppspp.Message
	parts    []pieces.Part
	missing  []ppspp.Range
	reply    ppspp.Reply
	onward   []byte
	outgoing capture.Datagram
	buffer   []byte

	frame, spareEntries []byte
}

// New returns an engine that keeps its pieces on the Go heap and sends on w.
func New(cfg Config, w Wire) (*Engine, error) {
	store, err := pieces.NewStore(cfg.Memory)
	if err != nil {
		return nil, fmt.Errorf("memory of %d bytes: %w", cfg.Memory, err)
	}
	return newEngine(cfg.withDefaults(), w, store, noMirror{}, nil)
}

func newEngine(cfg Config, w Wire, store *pieces.Store, m mirror, p post) (*Engine, error) {
	e := &Engine{
		cfg: cfg, lan: &lan{wire: w, mtu: ethernetMTU}, mirror: m, post: p,
		store:    store,
		pool:     ppspp.NewPool(poolBytes),
		fetches:  pieces.NewFetches[*flow](maxFetches, maxWaiters),
		flows:    newFlowTable(),
		byCookie: map[uint32]*flow{},
		openings: recent.New[flowKey, opening](maxOpenings),
		strays:   recent.New[flowKey, string](maxStrays),
		swarms:   map[ppspp.Params]*swarm{},
		totals:   Stats{Passed: map[string]Passed{}},

		byChannel:  map[pieces.Channel]*swarm{},
		neighbours: map[string]*neighbour{},
	}
	e.setMTUs(ethernetMTU)
	policy := slw.Config{Capacity: store.Capacity(), Evict: store.Delete, MaxChannels: cfg.MaxSwarms, Static: e.isFile}
	if m != (noMirror{}) { // a gateway takes its memory at the start
		policy.Pieces = int(store.Capacity() / pieces.SlotSize)
	}
	if p != nil {
		policy.Own, policy.Copies = e.owns, cfg.Copies
	}
	var err error
	e.policy, err = slw.New(cfg.Policy, policy)
	return e, err
}

// FromViewer takes a datagram on its way out of the LAN. It comes out on the
// Wire, less any requests that the cache answers or holds back.
func (e *Engine) FromViewer(now time.Duration, d *capture.Datagram) {
	e.fromViewer(now, e.lan, d, handover{taken: true})
}

// handover is what the kernel has already done with a viewer's datagram.
type handover struct {
	taken    bool      // it goes no further unless the engine sends it
	searched bool      // the kernel looked for the pieces that served covers
	served   [2]uint64 // bit i: the i-th piece asked for was answered
}

func (e *Engine) fromViewer(now time.Duration, l *lan, d *capture.Datagram, h handover) {
	e.advance(now)
	var onward []byte
	if f := e.flowOf(l, d, true); f != nil {
		f.link, f.ip, f.moved = d.Link, d.IP, false
		onward = e.viewerSent(f, d.Payload, h)
	}
	switch {
	case !h.taken:
	case onward == nil:
		l.wire.ToPeer(d)
	case len(onward) > ppspp.ChannelIDSize: // a bare id would be a keep-alive that nobody sent
		e.outgoing = capture.Datagram{Link: d.Link, IP: d.IP, Src: d.Src, Dst: d.Dst, Payload: onward}
		l.wire.ToPeer(&e.outgoing)
	}
	e.flushAsks()
}

// FromPeer shows the engine a datagram on its way into the LAN. The caller
// delivers it.
func (e *Engine) FromPeer(now time.Duration, d *capture.Datagram) { e.fromPeer(now, e.lan, d) }

func (e *Engine) fromPeer(now time.Duration, l *lan, d *capture.Datagram) {
	e.advance(now)
	if f := e.flowOf(l, d, false); f != nil {
		e.peerSent(f, d.Payload)
	}
	e.flushAsks()
}

// Tick runs the engine's timers. Call it every 10 to 20 ms.
func (e *Engine) Tick(now time.Duration) {
	e.advance(now)
	e.expireFetches()
	e.watchNeighbours()
	if e.now >= e.nextTimers {
		e.nextTimers = e.now + timerStep
		e.runTimers()
	}
	if e.now >= e.nextSweep {
		e.nextSweep = e.now + sweepStep
		e.wallOrigin = 0
		e.sweep()
	}
	e.flushAsks()
}

// PassThrough is Front.PassThrough for an engine on a Wire of its own.
func (e *Engine) PassThrough(on bool) { e.passThrough(on) }

// Purge is Front.Purge for an engine on a Wire of its own.
func (e *Engine) Purge(swarm string) (found bool) { return e.purge(swarm) }

func (e *Engine) advance(now time.Duration) { e.now = max(e.now, now) }

// wallClock returns µs since 1970, as a DATA message carries them.
func (e *Engine) wallClock() uint64 {
	if e.wallOrigin == 0 {
		e.wallOrigin = time.Now().UnixMicro() - e.now.Microseconds()
	}
	return uint64(e.wallOrigin + e.now.Microseconds())
}

// sweep forgets flows and swarms that have gone silent.
func (e *Engine) sweep() {
	for _, f := range e.byCookie {
		if e.now-f.seen > flowIdle {
			e.closeFlow(f)
		}
	}
	for _, s := range e.swarms {
		e.forgetRemotes(s)
		if len(s.flows) == 0 && s.params.Live && e.now-s.left > swarmIdle {
			e.closeSwarm(s)
		}
	}
	if e.now-e.openingsAged >= openingLife {
		e.openings.Age()
		e.openingsAged = e.now
	}
	if e.now-e.straysAged >= flowIdle {
		e.strays.Age()
		e.straysAged = e.now
	}
}
