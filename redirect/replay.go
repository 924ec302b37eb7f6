package redirect

import (
	"net/netip"
	"slices"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/track"
)

const (
	maxEarly       = 8192 // captured pieces kept back while the engine holds their requests
	maxReplaySpans = 128  // in each list of a replayedFlow; the oldest gives way
)

// Tally hears what becomes of one flow's pieces in a Replay.
type Tally interface {
	Requested(piece uint64)
	// Delivered reports a piece that the peer sent in the capture. Its content
	// is valid during the call, and is nil if the capture cut it short.
	Delivered(piece uint64, size int, content []byte)
	// Saved reports that the cache would have supplied a delivered piece instead.
	Saved(size int)
}

// Swarm describes the content that a flow of a Replay carries.
type Swarm struct {
	ID        string // its bytes, as in the handshake
	Live      bool
	PieceSize int
}

// Replay runs an Engine on traffic that was captured without a cache, and
// plays the peers as they would have behaved with one: a piece that the cache
// supplies is never sent, and so teaches it nothing. Nothing is lost on its LAN.
type Replay struct {
	engine         *Engine
	nextTick       time.Duration
	early          []earlyPiece
	spare          [][]byte // buffers for early pieces
	padded         []byte
	visible        capture.Datagram
	cut            bool // the piece in hand lacks its content
	guessed, again uint64
}

// replayedFlow is what a Replay knows of one flow.
type replayedFlow struct {
	replay   *Replay
	flow     *flow.Flow
	tally    Tally
	asked    flow.Spans // requested, and not yet delivered in the capture
	got      flow.Spans // delivered in the capture
	supplied flow.Spans // by the cache, and not yet delivered in the capture
	early    flow.Spans // delivered in the capture while the engine holds the request
}

type earlyPiece struct {
	of      *replayedFlow
	number  uint64
	content []byte
}

type noWire struct{}

func (noWire) ToViewer(*capture.Datagram) {}
func (noWire) ToPeer(*capture.Datagram)   {}

// NewReplay returns a Replay that calls open for each flow that it can serve.
func NewReplay(cfg Config, open func(swarm Swarm, viewer netip.AddrPort) Tally) (*Replay, error) {
	e, err := New(cfg, noWire{})
	if err != nil {
		return nil, err
	}
	r := &Replay{engine: e}
	e.flows.IgnoreRepeats = true
	e.flows.Opened = func(f *flow.Flow, fromPeer []byte) {
		params := f.Swarm.Params
		f.Replay = &replayedFlow{replay: r, flow: f, tally: open(Swarm{params.SwarmID, params.Live, params.Format.ChunkSize}, f.Viewer)}
		e.opened(f, fromPeer)
	}
	return r, nil
}

// Rehearsal is the old name of Replay.
//
// Deprecated: use Replay.
type Rehearsal = Replay

// NewRehearsal is the old name of NewReplay.
//
// Deprecated: use NewReplay.
func NewRehearsal(cfg Config, open func(swarm Swarm, viewer netip.AddrPort) Tally) (*Rehearsal, error) {
	return NewReplay(cfg, open)
}

// FromViewer plays a datagram that left the LAN with a payload of length bytes.
func (r *Replay) FromViewer(now time.Duration, d *capture.Datagram, length int) {
	r.Advance(now)
	if length > len(d.Payload) && !track.IsHandshake(d.Payload) {
		if f := r.engine.flows.FlowOf(&r.engine.lan, d, true); f != nil {
			d = r.wholeMessages(f, d)
		}
	}
	r.engine.FromViewer(now, d)
}

// FromPeer plays a datagram that entered the LAN with a payload of length
// bytes. It reports whether the engine serves the flow.
func (r *Replay) FromPeer(now time.Duration, d *capture.Datagram, length int) bool {
	e := r.engine
	r.Advance(now)
	f := e.flows.FlowOf(&e.lan, d, false)
	switch {
	case f == nil:
	case length > len(d.Payload):
		r.cutFromPeer(f, d, length)
	default:
		e.peerSent(f, d.Payload)
	}
	e.sender.Flush()
	return f != nil
}

// Advance runs the timers up to now. Time in which nothing waits is skipped.
func (r *Replay) Advance(now time.Duration) {
	e := r.engine
	for r.nextTick <= now {
		if e.fetches.Idle() && len(r.early) == 0 {
			r.nextTick = now
		}
		e.Tick(r.nextTick)
		r.releaseEarly()
		r.nextTick += tickInterval
	}
	e.clock.Advance(now)
}

// Stats returns the engine's own counts.
func (r *Replay) Stats() Stats { return r.engine.Stats(r.engine.clock.Now) }

// Guessed counts the pieces whose numbers were cut off, and taken from the requests.
func (r *Replay) Guessed() uint64 { return r.guessed }

// Again counts the pieces that came to a flow which had them already.
func (r *Replay) Again() uint64 { return r.again }

// releaseEarly answers the held requests that the engine has sent upstream after all.
func (r *Replay) releaseEarly() {
	r.early = slices.DeleteFunc(r.early, func(p earlyPiece) bool {
		if f := p.of.flow; !f.Closed && p.of.early.Has(p.number) {
			if r.engine.fetches.Holds(f, p.number) {
				return false
			}
			p.of.early.Remove(flow.Only(p.number), nil)
			r.engine.swarms.Piece(f, p.number, p.content)
		}
		r.spare = append(r.spare, p.content[:0])
		return true
	})
}

func (p *replayedFlow) Arrives(n uint64, content []byte) bool {
	r, only := p.replay, flow.Only(n)
	if r.cut {
		p.tally.Delivered(n, len(content), nil)
	} else {
		p.tally.Delivered(n, len(content), content)
	}
	p.asked.Remove(only, nil)
	if p.got.Has(n) {
		// It may be a second recording, so it is never a saving.
		r.again++
		return !p.supplied.Remove(only, nil)
	}
	note(&p.got, n)
	switch {
	case p.supplied.Remove(only, nil):
		p.tally.Saved(len(content))
		return false
	case !r.engine.fetches.Holds(p.flow, n) || len(r.early) == maxEarly:
		return true
	}
	var buffer []byte
	if last := len(r.spare) - 1; last >= 0 {
		buffer, r.spare = r.spare[last], r.spare[:last]
	}
	note(&p.early, n)
	r.early = append(r.early, earlyPiece{p, n, append(buffer, content...)})
	return false
}

// Acknowledged leaves out the early pieces: with a cache, the viewer would not have them yet.
func (p *replayedFlow) Acknowledged(has ppspp.Range) {
	f, fetches := p.flow, p.replay.engine.fetches
	p.asked.Remove(has, nil)
	if _, early := p.early.First(has); !early {
		if len(f.Awaited)+len(f.Parked) > 0 {
			fetches.Withdraw(f, has, false)
		}
		return
	}
	var scratch [2 * flow.MaxSpans]flow.Span
	for _, s := range append(append(scratch[:0], f.Awaited...), f.Parked...) {
		s.Mask = s.Within(has)
		for n := range s.Numbers() {
			if !p.early.Has(n) {
				fetches.Withdraw(f, flow.Only(n), false)
			}
		}
	}
}

// Filter drops the hashes that prove a piece which the cache has
// supplied. The engine knows them, and with no piece to check they would pile up.
func (p *replayedFlow) Filter(messages []ppspp.Message) []ppspp.Message {
	if len(messages) < 2 {
		return messages
	}
	data := &messages[len(messages)-1]
	n := data.Range.First
	if data.Type != ppspp.Data || data.Range.Last != n || !p.supplied.Has(n) {
		return messages
	}
	for i := range messages {
		if m := &messages[i]; m.Type == ppspp.SignedIntegrity && !m.Range.Contains(n) {
			return messages // another group's root may be news
		}
	}
	return slices.DeleteFunc(messages, func(m ppspp.Message) bool {
		return m.Type == ppspp.SignedIntegrity || m.Type == ppspp.Integrity && parentOf(m.Range).Contains(n)
	})
}

// parentOf returns the range of the tree node above r.
func parentOf(r ppspp.Range) ppspp.Range {
	below := (r.Last-r.First)<<1 | 1
	return ppspp.Range{First: r.First &^ below, Last: r.First | below}
}

func (p *replayedFlow) Requested(n uint64) {
	p.tally.Requested(n)
	note(&p.asked, n)
}

func (p *replayedFlow) Supplied(n, size uint64) {
	if p.early.Remove(flow.Only(n), nil) {
		p.tally.Saved(int(size))
		return
	}
	note(&p.supplied, n)
}

func note(l *flow.Spans, n uint64) {
	for !l.Add(maxReplaySpans, n, 0) {
		*l = slices.Delete(*l, 0, 1)
	}
}
