package replay

import (
	"net/netip"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

const maxTalks = 1 << 15 // in each of two generations

// talk is the PPSPP traffic between two sockets. The engine tells its flows apart.
type talk struct {
	ends     [2]netip.AddrPort // the first was seen to ask, or to be served, first
	placed   bool
	inside   [2]bool
	openings []cutOpening
	stray    bool // it has delivered pieces that the engine could not follow
}

// pairKey names two sockets, in either order, in a form that is quick to hash.
type pairKey struct {
	addrs [2][16]byte
	ports [2]uint16
}

func pairOf(a, b netip.AddrPort) pairKey {
	if a.Port() > b.Port() || a.Port() == b.Port() && b.Addr().Less(a.Addr()) {
		a, b = b, a
	}
	return pairKey{[2][16]byte{a.Addr().As16(), b.Addr().As16()}, [2]uint16{a.Port(), b.Port()}}
}

// talkOf returns a datagram's talk and which end sent it, or nil if it is not PPSPP.
func (r *run) talkOf(p *capture.Packet) (t *talk, from int) {
	key := pairOf(p.Src, p.Dst)
	t, known := r.talks.Use(key)
	if !known {
		if asks(p) {
			t = &talk{ends: [2]netip.AddrPort{p.Src, p.Dst}}
		} else if m, found := lastPiece(p); found && m.Body != nil {
			t = &talk{ends: [2]netip.AddrPort{p.Dst, p.Src}}
		} else {
			return nil, 0
		}
		r.talks.Put(key, t)
	}
	if p.Src != t.ends[0] {
		from = 1
	}
	return t, from
}

// asks reports whether a datagram opens a channel or requests pieces.
func asks(p *capture.Packet) bool {
	if id, ok := ppspp.ChannelID(p.Payload); !ok || id != 0 {
		return ok && ppspp.LooksLikeRequest(p.Payload)
	}
	hello, _ := readOpening(p)
	return len(hello.SwarmID) > 0
}

func isCut(p *capture.Packet) bool { return p.PayloadLength > len(p.Payload) }
