package ppspplab

import (
	"bytes"
	"context"
	"net/netip"
	"time"

	"slwcache/internal/lab"
)

// One-way delays between the gateway and each side of a Wire.
const (
	lanDelay = tick
	wanDelay = 2 * tick
)

// Packet is a UDP datagram on a Wire.
type Packet struct {
	Src, Dst netip.AddrPort
	Payload  []byte
}

// Middlebox is the gateway of a Wire. Only what it hands to the Wire's ToViewer
// and ToPeer goes further.
type Middlebox interface {
	FromViewer(now time.Duration, p Packet)
	FromPeer(now time.Duration, p Packet)
	Tick(now time.Duration)
}

// Tamper sees a packet as it enters a link, in either direction. It may change
// the packet, and returns false to lose it.
type Tamper func(now time.Duration, p *Packet) (keep bool)

// Wire is a campus inside this process. Its clock is virtual, so a run does not
// depend on the machine's speed. The zero value forwards everything at full speed.
type Wire struct {
	Gateway  Middlebox
	LAN, WAN Tamper
	// Paced keeps the clock from running ahead of real time.
	Paced bool
	// Instant takes away the links' delays, as in a Campus.
	Instant bool

	now                      time.Duration
	toViewers, toSources     link
	fromViewers, fromSources link
}

// link is one direction of a cable.
type link []flight

type flight struct {
	Packet
	arrival time.Duration
}

func (w *Wire) send(l *link, tamper Tamper, delay time.Duration, p Packet) {
	if w.Instant {
		delay = 0
	}
	p.Payload = bytes.Clone(p.Payload)
	if tamper == nil || tamper(w.now, &p) {
		*l = append(*l, flight{p, w.now + delay})
	}
}

func (l *link) deliver(now time.Duration, to func(time.Duration, Packet)) {
	for len(*l) > 0 && (*l)[0].arrival <= now {
		p := (*l)[0].Packet
		*l = (*l)[1:]
		to(now, p)
	}
}

// ToViewer sends a copy of a packet from the gateway into the LAN.
func (w *Wire) ToViewer(p Packet) { w.send(&w.toViewers, w.LAN, lanDelay, p) }

// ToPeer sends a copy of a packet from the gateway into the WAN.
func (w *Wire) ToPeer(p Packet) { w.send(&w.toSources, w.WAN, wanDelay, p) }

// forwarder is a gateway with no cache.
type forwarder struct{ wire *Wire }

func (f forwarder) FromViewer(_ time.Duration, p Packet) { f.wire.ToPeer(p) }
func (f forwarder) FromPeer(_ time.Duration, p Packet)   { f.wire.ToViewer(p) }
func (f forwarder) Tick(time.Duration)                   {}

// RunOver is RunOn for a Wire. It calls the Wire's hooks from this goroutine only.
func (a *Audience) RunOver(ctx context.Context, w *Wire) error {
	gateway := w.Gateway
	if gateway == nil {
		gateway = forwarder{w}
	}
	toHost := w.plugIn(a.hosts)
	for start := time.Now(); ctx.Err() == nil; w.now += tick {
		if w.Paced {
			time.Sleep(w.now - time.Since(start))
		}
		w.carry(gateway, toHost)
		over, err := a.tick(w.now)
		for w.Instant && len(w.fromSources)+len(w.fromViewers) > 0 {
			w.carry(gateway, toHost)
		}
		if over || err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// carry moves what is due to the gateway, and then on to the hosts.
func (w *Wire) carry(gateway Middlebox, toHost func(time.Duration, Packet)) {
	w.fromSources.deliver(w.now, gateway.FromPeer)
	w.fromViewers.deliver(w.now, gateway.FromViewer)
	gateway.Tick(w.now)
	w.toSources.deliver(w.now, toHost)
	w.toViewers.deliver(w.now, toHost)
}

// plugIn connects hosts to the wire, and returns the way to reach them.
func (w *Wire) plugIn(hosts []*host) func(time.Duration, Packet) {
	byAddr := make(map[netip.AddrPort]*host, len(hosts))
	for _, h := range hosts {
		byAddr[h.addr] = h
		l, tamper, delay := &w.fromSources, w.WAN, wanDelay
		if lab.Inside(h.addr.Addr()) {
			l, tamper, delay = &w.fromViewers, w.LAN, lanDelay
		}
		h.send = func(to netip.AddrPort, payload []byte) {
			w.send(l, tamper, delay, Packet{h.addr, to, payload})
		}
	}
	return func(now time.Duration, p Packet) {
		if h := byAddr[p.Dst]; h != nil {
			h.receive(now, p.Src, p.Payload)
		}
	}
}
