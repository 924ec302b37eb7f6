package redirect

import (
	"bytes"
	"errors"
	"net/netip"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// route is a viewer and a peer, as one LAN interface sees them.
type route struct {
	lan          *lan
	viewer, peer netip.AddrPort
	vlan         [2]uint16
}

// flowKey names one direction of a flow. Two hosts may have several flows, so
// it includes the channel id that datagrams in that direction begin with.
type flowKey struct {
	route
	id      uint32
	fromLAN bool
}

// flow is one PPSPP channel between a viewer and a peer, that we can serve.
type flow struct {
	swarm   *swarm
	seen    time.Duration
	unacked spans // replies that we sent
	awaited spans // fetches that it owns or waits for
	parked  spans // hits held back until its peer is trusted
	strikes int
	timed   bool
	closed  bool
	moved   bool    // to a new device, so link is out of date
	role    *role   // nil on a gateway
	via     *remote // nil unless it stands for a neighbour
	trust

	route
	viewerID, peerID uint32 // the channel id that each chose
	cookie           uint32
	link             capture.Link // of datagrams from the viewer
	ip               capture.IPFields
	claims           ppspp.Claims
	forgeries        meter
	asks             []ppspp.Range
}

func (f *flow) outKey() flowKey { return flowKey{f.route, f.peerID, true} }
func (f *flow) inKey() flowKey  { return flowKey{f.route, f.viewerID, false} }

func (f *flow) piece(n uint64) pieces.ID { return pieces.ID{Channel: f.swarm.channel, Number: n} }

func (f *flow) counts() *Counts {
	if f.via != nil {
		return &f.via.ignored
	}
	return &f.swarm.counts
}

// opening is a handshake that awaits its answer.
type opening struct {
	payload []byte
	link    capture.Link
	ip      capture.IPFields
}

// flowOf returns the flow that a datagram belongs to, or nil. It follows handshakes.
func (e *Engine) flowOf(l *lan, d *capture.Datagram, fromLAN bool) *flow {
	id, ok := ppspp.ChannelID(d.Payload)
	if !ok {
		return nil
	}
	key := flowKey{route{l, d.Src, d.Dst, [2]uint16{d.Link.Tags[0].ID(), d.Link.Tags[1].ID()}}, id, fromLAN}
	if !fromLAN {
		key.viewer, key.peer = d.Dst, d.Src
	}
	if isHandshake(d.Payload) {
		e.handshake(key, d)
	}
	f := e.flows.find(key)
	if f == nil && fromLAN && id != 0 && ppspp.LooksLikeRequest(d.Payload) {
		e.countStray(key)
	}
	return f
}

func isHandshake(payload []byte) bool {
	return len(payload) > ppspp.ChannelIDSize && ppspp.Type(payload[ppspp.ChannelIDSize]) == ppspp.Handshake
}

func (e *Engine) handshake(key flowKey, d *capture.Datagram) {
	hello, err := ppspp.ParseHello(d.Payload)
	if errors.Is(err, ppspp.ErrNotHandshake) || hello.Channel == 0 {
		return
	}
	back := flowKey{key.route, hello.Channel, !key.fromLAN}
	if key.id == 0 {
		if f := e.flows.find(back); f != nil && f.swarm.params.SwarmID != string(hello.SwarmID) {
			e.closeFlow(f)
		}
		kept := bytes.Clone(d.Payload[:min(len(d.Payload), maxOpeningBytes)])
		e.openings.Put(back, opening{payload: kept, link: d.Link, ip: d.IP})
		return
	}
	open, ok := e.openings.Get(key)
	if !ok {
		return
	}

	f := &flow{route: key.route, viewerID: key.id, peerID: hello.Channel, link: open.link, ip: open.ip, seen: e.now}
	if key.fromLAN {
		f.viewerID, f.peerID, f.link, f.ip = hello.Channel, key.id, d.Link, d.IP
	}
	if old := e.flows.find(key); e.rehearsal != nil && old != nil && old == e.flows.find(back) {
		return // in a capture, most likely a second recording
	}
	// A repeated answer starts afresh: either side may have restarted.
	for _, k := range [2]flowKey{key, back} {
		if old := e.flows.find(k); old != nil {
			e.closeFlow(old)
		}
	}
	first, openErr := ppspp.ParseHello(open.payload)
	params, refusal := ppspp.Negotiate(first, hello)
	if reason := e.openFlow(f, params, errors.Join(openErr, err, refusal)); reason != "" {
		e.addStray(f.outKey(), reason)
	} else if key.fromLAN {
		e.peerSent(f, open.payload) // it may carry HAVEs
	}
}

// openFlow starts to serve f, or returns why it cannot.
func (e *Engine) openFlow(f *flow, params ppspp.Params, err error) (reason string) {
	if e.leftAlone(f.route) {
		return leftAlone
	}
	if err != nil {
		return reasonOf(err)
	}
	if len(e.byCookie) >= e.cfg.MaxFlows {
		return flowLimit
	}
	if f.swarm, reason = e.swarmFor(params); f.swarm == nil {
		return reason
	}
	for f.cookie == 0 || e.byCookie[f.cookie] != nil {
		e.lastCookie++
		f.cookie = e.lastCookie
	}
	e.weigh(f)
	if err := e.mirror.set(f); err != nil {
		return flowLimit
	}
	e.flows.add(f)
	e.byCookie[f.cookie] = f
	f.swarm.flows[f] = struct{}{}
	if e.rehearsal != nil {
		f.role = &role{tally: e.rehearsal.open(Swarm{params.SwarmID, params.Live, params.Format.ChunkSize}, f.viewer)}
	}
	return ""
}

func reasonOf(err error) string {
	if refusal, ok := errors.AsType[ppspp.Refusal](err); ok {
		return string(refusal)
	}
	return malformed
}

// closeFlow stops serving f. What its viewer still waits for goes upstream.
func (e *Engine) closeFlow(f *flow) {
	if f.closed {
		return
	}
	e.withdraw(f, everything, true)
	f.closed = true
	e.mirror.remove(f)
	e.flows.remove(f)
	delete(e.byCookie, f.cookie)
	delete(f.swarm.flows, f)
	f.swarm.left = e.now
}

// endFlow is closeFlow for a channel that one of its ends has closed.
func (e *Engine) endFlow(f *flow) {
	e.withdraw(f, everything, false)
	e.closeFlow(f)
}

// abandon lets a flow pass uncached from now on.
func (e *Engine) abandon(f *flow, reason string) {
	e.closeFlow(f)
	e.addStray(f.outKey(), reason)
}

func (e *Engine) addStray(key flowKey, reason string) {
	if old, _ := e.strays.Get(key); old != reason {
		p := e.totals.Passed[reason]
		p.Flows++
		e.totals.Passed[reason] = p
	}
	e.strays.Put(key, reason)
}

// countStray counts a request of a flow that we do not serve.
func (e *Engine) countStray(key flowKey) {
	reason, ok := e.strays.Get(key)
	if !ok {
		reason = handshakeMissed
	}
	e.addStray(key, reason)
	e.countPassed(reason)
}

func (e *Engine) countPassed(reason string) {
	p := e.totals.Passed[reason]
	p.Datagrams++
	e.totals.Passed[reason] = p
}

// closes reports whether m is a handshake that ends its channel.
func closes(m *ppspp.Message) bool {
	return m.Type == ppspp.Handshake && bytes.HasPrefix(m.Raw, []byte{byte(ppspp.Handshake), 0, 0, 0, 0})
}
