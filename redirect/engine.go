// Package redirect is the engine of the PPSPP cache: a datagram comes in, and
// the pieces that it asks for are answered, held back or passed upstream.
//
// datagram.go follows one datagram through the parts, each a package under
// internal that imports only those listed after it:
//
//	track      flows and their handshakes
//	neighbour  messages from other gateways
//	swarm      swarms: verification, trust and epochs
//	fetch      fetches under way, and the requests that wait for them
//	send       replies, their repeats, and requests upstream
//	exchange   messages to other gateways
//	store      building replies, and keeping them under the policy
//	flow       the state that they share
package redirect

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/neighbour"
	"slwcache/redirect/internal/send"
	"slwcache/redirect/internal/store"
	"slwcache/redirect/internal/swarm"
	"slwcache/redirect/internal/track"
	"slwcache/slw"
)

const (
	defaultMaxFlows  = 16384
	defaultMaxSwarms = 256
	tickInterval     = 10 * time.Millisecond // of a Front and a Replay
	sweepInterval    = 5 * time.Second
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
	MaxFlows  int            // 0 is 16,384; beyond it a silent flow gives way, or the new one passes uncached
	MaxSwarms int            // 0 is 256; likewise
	Log       zerolog.Logger // never gets a viewer's address

	// How it starts; see the Front's methods of these names.
	PassThrough bool
	LeaveAlone  []netip.Prefix

	// Neighbours, if set, makes the Front that Attach returns part of a
	// cluster. The Front closes it. An Engine from New works alone.
	Neighbours Neighbours
	// Copies is the share of Memory for hot pieces that a neighbour owns.
	Copies float64
}

func (c Config) withDefaults() Config {
	c.Policy = cmp.Or(c.Policy, "slw")
	c.MaxFlows = cmp.Or(c.MaxFlows, defaultMaxFlows)
	c.MaxSwarms = cmp.Or(c.MaxSwarms, defaultMaxSwarms)
	return c
}

type noKernel struct{}

func (noKernel) Set(*flow.Flow) error { return nil }
func (noKernel) Remove(*flow.Flow)    {}
func (noKernel) Lossy() bool          { return false }

// Engine is the cache, with no I/O of its own. One goroutine drives it, and
// passes the time as a duration since any fixed moment.
type Engine struct {
	cfg     Config
	lan     flow.LAN // the only one, unless a Front drives the engine
	clock   flow.Clock
	store   store.Store
	outbox  exchange.Outbox
	sender  send.Sender
	fetches *fetch.Table
	swarms  *swarm.Table
	flows   *track.Table
	inbox   neighbour.Inbox

	nextTimers, nextSweep time.Duration

	// Scratch space, so that a request allocates nothing.
	messages []ppspp.Message
	missing  []ppspp.Range
	onward   []byte
	outgoing capture.Datagram
}

// New returns an engine that keeps its pieces on the Go heap and sends on w.
func New(cfg Config, w Wire) (*Engine, error) {
	slots, err := pieces.NewStore(cfg.Memory)
	if err != nil {
		return nil, fmt.Errorf("memory of %d bytes: %w", cfg.Memory, err)
	}
	return newEngine(cfg.withDefaults(), w, slots, noKernel{}, nil)
}

func newEngine(cfg Config, w Wire, slots *pieces.Store, kernel flow.Kernel, cluster exchange.Transport) (*Engine, error) {
	e := &Engine{cfg: cfg, lan: flow.LAN{Wire: w, MTU: store.EthernetMTU}}
	policy := slw.Config{Capacity: slots.Capacity(), Evict: slots.Delete, MaxChannels: cfg.MaxSwarms, Static: e.isFile}
	if kernel != (noKernel{}) { // a gateway takes its memory at the start
		policy.Pieces = int(slots.Capacity() / pieces.SlotSize)
	}
	if cluster != nil {
		policy.Own, policy.Copies = e.owns, cfg.Copies
	}
	chosen, err := slw.New(cfg.Policy, policy)
	if err != nil {
		return nil, err
	}

	clock := &e.clock
	e.store = store.Store{Clock: clock, Slots: slots, Policy: chosen}
	e.store.SetMTUs(store.EthernetMTU)
	e.outbox = exchange.Outbox{Clock: clock, Transport: cluster}
	e.sender = send.Sender{Clock: clock, Store: &e.store, Outbox: &e.outbox}
	e.fetches = fetch.New(&e.sender)
	e.swarms = swarm.New(swarm.Config{
		Clock: clock, Store: &e.store, Fetches: e.fetches, Outbox: &e.outbox, Kernel: kernel, MaxSwarms: cfg.MaxSwarms, Log: cfg.Log,
		Forging: func(f *flow.Flow) { e.flows.Pass(f, track.ForgingPeer) },
	})
	e.inbox = neighbour.Inbox{Clock: clock, Swarms: e.swarms, Fetches: e.fetches, Sender: &e.sender, Outbox: &e.outbox}
	e.flows = track.New(track.Config{
		Clock: clock, Swarms: e.swarms, Fetches: e.fetches, Kernel: kernel, MaxFlows: cfg.MaxFlows, Opened: e.opened,
	})
	e.flows.LeaveAlone(cfg.LeaveAlone)
	return e, nil
}

func (e *Engine) isFile(channel pieces.Channel) bool {
	s := e.swarms.OfChannel(channel)
	return s != nil && !s.Params.Live
}

func (e *Engine) owns(id pieces.ID) bool {
	s := e.swarms.OfChannel(id.Channel)
	return s == nil || e.outbox.OwnerOf(s, id.Number) == nil
}

// Tick runs the engine's timers. Call it every 10 to 20 ms.
func (e *Engine) Tick(now time.Duration) {
	e.clock.Advance(now)
	e.fetches.Expire()
	if e.clock.Now >= e.nextTimers {
		e.nextTimers = e.clock.Now + flow.TimerInterval
		e.sender.Resend()
		e.fetches.ExpireParked()
	}
	if e.clock.Now >= e.nextSweep {
		e.nextSweep = e.clock.Now + sweepInterval
		e.sender.SyncClock()
		e.flows.Sweep()
		e.swarms.Sweep()
	}
	e.sender.Flush()
}

// PassThrough is Front.PassThrough for an engine on a Wire of its own.
func (e *Engine) PassThrough(on bool) {
	e.cfg.PassThrough = on
	if on {
		for f := range e.flows.All() {
			e.fetches.Withdraw(f, flow.Everything, true)
		}
		e.sender.Flush()
	}
}

// Purge is Front.Purge for an engine on a Wire of its own.
func (e *Engine) Purge(swarm string) (found bool) {
	defer e.sender.Flush()
	return e.swarms.Purge(swarm)
}
