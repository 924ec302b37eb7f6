package demo

import (
	"bytes"
	"sync"
	"time"

	"slwcache/capture"
	"slwcache/internal/admin"
	"slwcache/internal/front/adapter/lanfront"
	"slwcache/internal/gateway"
	"slwcache/internal/lab/ppspplab"
	"slwcache/redirect"
)

// wireGateway is the gateway's engine as the middlebox of an in-process wire.
type wireGateway struct {
	cable  *ppspplab.Wire
	policy string

	mu      sync.Mutex // the dashboard uses the engine too
	engine  *redirect.Engine
	now     time.Duration
	passing bool
	output  *engineOutput
}

func (s *wireGateway) Status() admin.Status {
	s.mu.Lock()
	status := lanfront.StatusOf(user, s.policy, s.engine.Stats(s.now))
	status.PassThrough = s.passing
	s.mu.Unlock()
	if !status.PassThrough {
		status.MoreMemory = gateway.MoreMemory(status)
	}
	return status
}

func (s *wireGateway) Purge(channel string) (found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.output.hold = true
	return s.engine.Purge(channel)
}

func (s *wireGateway) PassThrough(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.passing, s.output.hold = on, true
	s.engine.PassThrough(on)
}

// FromViewer implements ppspplab.Middlebox.
func (s *wireGateway) FromViewer(now time.Duration, p ppspplab.Packet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.engine.FromViewer(now, datagramOf(p))
}

// FromPeer implements ppspplab.Middlebox.
func (s *wireGateway) FromPeer(now time.Duration, p ppspplab.Packet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cable.ToViewer(p)
	s.engine.FromPeer(now, datagramOf(p))
}

// Tick implements ppspplab.Middlebox.
func (s *wireGateway) Tick(now time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now = now
	s.output.release()
	s.engine.Tick(now)
}

// engineOutput puts what the engine sends on the wire. Only the wire's goroutine
// may do that, so from an order of the dashboard's until the next tick it is held.
type engineOutput struct {
	cable *ppspplab.Wire
	hold  bool
	held  []func()
}

func (o *engineOutput) ToViewer(d *capture.Datagram) { o.send(o.cable.ToViewer, packetOf(d)) }
func (o *engineOutput) ToPeer(d *capture.Datagram)   { o.send(o.cable.ToPeer, packetOf(d)) }

func (o *engineOutput) send(to func(ppspplab.Packet), p ppspplab.Packet) {
	if !o.hold {
		to(p)
		return
	}
	p.Payload = bytes.Clone(p.Payload)
	o.held = append(o.held, func() { to(p) })
}

func (o *engineOutput) release() {
	for _, send := range o.held {
		send()
	}
	o.hold, o.held = false, nil
}

func datagramOf(p ppspplab.Packet) *capture.Datagram {
	return &capture.Datagram{Src: p.Src, Dst: p.Dst, Payload: p.Payload}
}

func packetOf(d *capture.Datagram) ppspplab.Packet {
	return ppspplab.Packet{Src: d.Src, Dst: d.Dst, Payload: d.Payload}
}
