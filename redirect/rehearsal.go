package redirect

import (
	"net/netip"
	"slices"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

// Tally hears what becomes of one flow's pieces in a Rehearsal.
type Tally interface {
	Requested(piece uint64)
	// Delivered reports a piece that the peer sent in the capture. Its content
	// is valid during the call, and is nil if the capture cut it short.
	Delivered(piece uint64, size int, content []byte)
	// Saved reports that the cache would have supplied a delivered piece instead.
	Saved(size int)
}

// Swarm describes the content that a flow of a Rehearsal carries.
type Swarm struct {
	ID        string // its bytes, as in the handshake
	Live      bool
	PieceSize int
}

// Rehearsal runs an Engine on traffic that was captured without a cache, and
// plays the peers as they would have behaved with one: a piece that the cache
// supplies is never sent, and so teaches it nothing. Nothing is lost on its LAN.
type Rehearsal struct {
	engine         *Engine
	open           func(Swarm, netip.AddrPort) Tally
	nextTick       time.Duration
	early          []earlyPiece
	spare          [][]byte // buffers for early pieces
	padded         []byte
	visible        capture.Datagram
	cut            bool // the piece in hand lacks its content
	guessed, again uint64
}

// role is what a Rehearsal knows of one flow.
type role struct {
	tally    Tally
	asked    spans // requested, and not yet delivered in the capture
	got      spans // delivered in the capture
	supplied spans // by the cache, and not yet delivered in the capture
	early    spans // delivered in the capture while the engine holds the request
}

type earlyPiece struct {
	flow    *flow
	number  uint64
	content []byte
}

type noWire struct{}

func (noWire) ToViewer(*capture.Datagram) {}
func (noWire) ToPeer(*capture.Datagram)   {}

// NewRehearsal returns a Rehearsal that calls open for each flow that it can serve.
func NewRehearsal(cfg Config, open func(swarm Swarm, viewer netip.AddrPort) Tally) (*Rehearsal, error) {
	e, err := New(cfg, noWire{})
	if err != nil {
		return nil, err
	}
	e.rehearsal = &Rehearsal{engine: e, open: open}
	return e.rehearsal, nil
}

// FromViewer plays a datagram that left the LAN with a payload of length bytes.
func (r *Rehearsal) FromViewer(now time.Duration, d *capture.Datagram, length int) {
	r.Advance(now)
	if length > len(d.Payload) && !isHandshake(d.Payload) {
		if f := r.engine.flowOf(r.engine.lan, d, true); f != nil {
			d = r.wholeMessages(f, d)
		}
	}
	r.engine.FromViewer(now, d)
}

// FromPeer plays a datagram that entered the LAN with a payload of length
// bytes. It reports whether the engine serves the flow.
func (r *Rehearsal) FromPeer(now time.Duration, d *capture.Datagram, length int) bool {
	e := r.engine
	r.Advance(now)
	f := e.flowOf(e.lan, d, false)
	switch {
	case f == nil:
	case length > len(d.Payload):
		r.cutFromPeer(f, d, length)
	default:
		e.peerSent(f, d.Payload)
	}
	e.flushAsks()
	return f != nil
}

// Advance runs the timers up to now. Time in which nothing waits is skipped.
func (r *Rehearsal) Advance(now time.Duration) {
	e := r.engine
	for r.nextTick <= now {
		if e.fetches.Len()+len(e.timed)+len(r.early) == 0 {
			r.nextTick = now
		}
		e.Tick(r.nextTick)
		r.releaseEarly()
		r.nextTick += rehearsalTick
	}
	e.advance(now)
}

// Stats returns the engine's own counts.
func (r *Rehearsal) Stats() Stats { return r.engine.Stats(r.engine.now) }

// Guessed counts the pieces whose numbers were cut off, and taken from the requests.
func (r *Rehearsal) Guessed() uint64 { return r.guessed }

// Again counts the pieces that came to a flow which had them already.
func (r *Rehearsal) Again() uint64 { return r.again }

// wouldArrive takes a captured piece, and reports whether the peer would have sent it by now.
func (r *Rehearsal) wouldArrive(f *flow, n uint64, content []byte) bool {
	if r.cut {
		f.role.tally.Delivered(n, len(content), nil)
	} else {
		f.role.tally.Delivered(n, len(content), content)
	}
	f.role.asked.remove(only(n), nil)
	if f.role.got.has(n) {
		// It may be a second recording, so it is never a saving.
		r.again++
		return !f.role.supplied.remove(only(n), nil)
	}
	note(&f.role.got, n)
	switch {
	case f.role.supplied.remove(only(n), nil):
		f.role.tally.Saved(len(content))
		return false
	case !r.holds(f, n) || len(r.early) == maxEarly:
		return true
	}
	var buffer []byte
	if last := len(r.spare) - 1; last >= 0 {
		buffer, r.spare = r.spare[last], r.spare[:last]
	}
	note(&f.role.early, n)
	r.early = append(r.early, earlyPiece{f, n, append(buffer, content...)})
	return false
}

// holds reports whether the engine keeps f's request for piece n from the peer.
func (r *Rehearsal) holds(f *flow, n uint64) bool {
	under := r.engine.fetches.Find(f.piece(n))
	return under != nil && slices.Contains(under.Waiters, f) || f.parked.has(n)
}

// releaseEarly answers the held requests that the engine has sent upstream after all.
func (r *Rehearsal) releaseEarly() {
	r.early = slices.DeleteFunc(r.early, func(p earlyPiece) bool {
		if f := p.flow; !f.closed && f.role.early.has(p.number) {
			if r.holds(f, p.number) {
				return false
			}
			f.role.early.remove(only(p.number), nil)
			r.engine.pieceArrived(f, p.number, p.content)
		}
		r.spare = append(r.spare, p.content[:0])
		return true
	})
}

// acknowledged plays an ACK or a HAVE. With a cache, the viewer would not have its early pieces yet.
func (r *Rehearsal) acknowledged(f *flow, has ppspp.Range) {
	f.role.asked.remove(has, nil)
	if _, early := f.role.early.first(has); !early {
		if len(f.awaited)+len(f.parked) > 0 {
			r.engine.withdraw(f, has, false)
		}
		return
	}
	var scratch [2 * maxSpans]span
	for _, s := range append(append(scratch[:0], f.awaited...), f.parked...) {
		s.mask = s.within(has)
		for n := range s.numbers() {
			if !f.role.early.has(n) {
				r.engine.withdraw(f, only(n), false)
			}
		}
	}
}

// withoutSuppliedProof drops the hashes that prove a piece which the cache has
// supplied. The engine knows them, and with no piece to check they would pile up.
func (p *role) withoutSuppliedProof(messages []ppspp.Message) []ppspp.Message {
	if len(messages) < 2 {
		return messages
	}
	data := &messages[len(messages)-1]
	n := data.Range.First
	if data.Type != ppspp.Data || data.Range.Last != n || !p.supplied.has(n) {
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

func (p *role) request(n uint64) {
	p.tally.Requested(n)
	note(&p.asked, n)
}

func (p *role) supply(n, size uint64) {
	if p.early.remove(only(n), nil) {
		p.tally.Saved(int(size))
		return
	}
	note(&p.supplied, n)
}

func note(l *spans, n uint64) {
	for !l.addUpTo(maxRoleSpans, n, 0) {
		*l = slices.Delete(*l, 0, 1)
	}
}
