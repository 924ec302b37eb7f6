package redirect

import (
	"net/netip"
	"slices"
	"strings"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// lan is one interface with viewers behind it. It outlasts a device that is
// deleted and made again, and so do its flows.
type lan struct {
	wire  Wire
	mtu   int
	index int // of the device, for the mirror; 0 while there is none
}

// fits reports whether a reply can reach f's viewer.
func (f *flow) fits(parts []pieces.Part) bool {
	if f.via != nil {
		return true
	}
	room := f.lan.mtu - ppspp.ChannelIDSize - ipv6UDPHeaders
	if f.viewer.Addr().Is4() {
		room += ipv6UDPHeaders - ipv4UDPHeaders
	}
	for i := range parts {
		if len(parts[i].Data) > room {
			return false
		}
	}
	return true
}

// setMTUs tells the engine the sizes that it builds replies for.
func (e *Engine) setMTUs(mtus ...int) {
	e.payloads = e.payloads[:0]
	for _, mtu := range mtus {
		e.payloads = append(e.payloads, min(mtu, ethernetMTU)-ipv6UDPHeaders)
	}
	slices.Sort(e.payloads)
	e.payloads = slices.Compact(e.payloads)
}

// buildReply fills e.reply for the smallest MTU that can carry the piece.
func (e *Engine) buildReply(s *swarm, n uint64, content []byte) bool {
	for _, size := range e.payloads {
		if s.proofs.Reply(&e.reply, n, content, size) == nil {
			return true
		}
	}
	return false
}

func (e *Engine) leftAlone(r route) bool {
	return slices.ContainsFunc(e.cfg.LeaveAlone, func(p netip.Prefix) bool {
		return p.Contains(r.viewer.Addr()) || p.Contains(r.peer.Addr())
	})
}

func (e *Engine) leaveAlone(networks []netip.Prefix) {
	e.cfg.LeaveAlone = slices.Clone(networks)
	for _, f := range e.byCookie {
		if e.leftAlone(f.route) {
			e.abandon(f, leftAlone)
		}
	}
	e.flushAsks()
}

func (e *Engine) passThrough(on bool) {
	if e.cfg.PassThrough = on; !on {
		return
	}
	for _, f := range e.byCookie {
		e.withdraw(f, everything, true)
	}
	e.flushAsks()
}

// purge treats a swarm as if its source had restarted. Whoever purges may know
// better than we do which broadcast is the current one, so peers and neighbours
// have to earn their trust again.
func (e *Engine) purge(name string) (found bool) {
	for _, s := range e.swarms {
		if name == "" || strings.EqualFold(name, s.name()) {
			e.startOver(s)
			found = true
		}
	}
	e.flushAsks()
	return found || name == ""
}

// closeLAN ends the flows of one interface.
func (e *Engine) closeLAN(l *lan) {
	for _, f := range e.byCookie {
		if f.lan == l {
			e.closeFlow(f)
		}
	}
	e.flushAsks()
}

// moveLAN follows an interface to another device or MTU.
func (e *Engine) moveLAN(l *lan, index, mtu int) {
	var flows []*flow
	for _, f := range e.byCookie {
		if f.lan == l {
			flows = append(flows, f)
			f.moved = f.moved || index != l.index
			e.mirror.remove(f)
		}
	}
	l.index, l.mtu = index, mtu
	for _, f := range flows {
		if e.mirror.set(f) != nil {
			e.abandon(f, flowLimit)
		}
	}
	e.flushAsks()
}
