package track

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
)

const (
	maxOpenings     = 4096 // in each half of a recent.Map
	maxOpeningBytes = 1200
	openingLife     = 5 * time.Second
)

// opening is a handshake that awaits its answer.
type opening struct {
	payload []byte
	link    capture.Link
	ip      capture.IPFields
}

// FlowOf returns the flow that a datagram belongs to, or nil. It follows handshakes.
func (t *Table) FlowOf(l *flow.LAN, d *capture.Datagram, fromLAN bool) *flow.Flow {
	id, ok := ppspp.ChannelID(d.Payload)
	if !ok {
		return nil
	}
	k := key{flow.Route{LAN: l, Viewer: d.Src, Peer: d.Dst, VLAN: [2]uint16{d.Link.Tags[0].ID(), d.Link.Tags[1].ID()}}, id, fromLAN}
	if !fromLAN {
		k.Viewer, k.Peer = d.Dst, d.Src
	}
	if IsHandshake(d.Payload) {
		t.handshake(k, d)
	}
	f := t.index.find(k)
	if f == nil && fromLAN && id != 0 && ppspp.LooksLikeRequest(d.Payload) {
		known, _ := t.uncached.Get(k)
		reason := cmp.Or(known.reason, HandshakeMissed)
		t.countFlow(k, reason)
		t.CountDatagram(reason)
	}
	return f
}

// IsHandshake reports whether a datagram begins with a handshake.
func IsHandshake(payload []byte) bool {
	return len(payload) > ppspp.ChannelIDSize && ppspp.Type(payload[ppspp.ChannelIDSize]) == ppspp.Handshake
}

// Closes reports whether m is a handshake that ends its channel.
func Closes(m *ppspp.Message) bool {
	return m.Type == ppspp.Handshake && bytes.HasPrefix(m.Raw, []byte{byte(ppspp.Handshake), 0, 0, 0, 0})
}

func (t *Table) handshake(k key, d *capture.Datagram) {
	hello, err := ppspp.ParseHello(d.Payload)
	if errors.Is(err, ppspp.ErrNotHandshake) || hello.Channel == 0 {
		return
	}
	back := key{k.Route, hello.Channel, !k.fromLAN}
	if k.id == 0 {
		if f := t.index.find(back); f != nil && f.Swarm.Params.SwarmID != string(hello.SwarmID) {
			t.Close(f)
		}
		kept := bytes.Clone(d.Payload[:min(len(d.Payload), maxOpeningBytes)])
		t.openings.Put(back, opening{payload: kept, link: d.Link, ip: d.IP})
		return
	}
	open, ok := t.openings.Get(k)
	if old := t.index.find(k); !ok || t.IgnoreRepeats && old != nil && old == t.index.find(back) {
		return
	}
	// A repeated answer starts afresh: either side may have restarted.
	for _, either := range [2]key{k, back} {
		if old := t.index.find(either); old != nil {
			t.Close(old)
		}
	}

	f := &flow.Flow{Route: k.Route, ViewerID: k.id, PeerID: hello.Channel, Link: open.link, IP: open.ip, Seen: t.Clock.Now}
	var fromPeer []byte
	if k.fromLAN {
		f.ViewerID, f.PeerID, f.Link, f.IP, fromPeer = hello.Channel, k.id, d.Link, d.IP, open.payload
	}
	first, openErr := ppspp.ParseHello(open.payload)
	params, refusal := ppspp.Negotiate(first, hello)
	if t.isLeftAlone(f) {
		t.countFlow(outKey(f), LeftAlone)
	} else if err := errors.Join(openErr, err, refusal); err != nil {
		t.countFlow(outKey(f), reasonOf(err))
	} else if reason := t.open(f, params); reason != "" {
		t.countFlow(outKey(f), reason)
	} else {
		t.Opened(f, fromPeer)
	}
}
