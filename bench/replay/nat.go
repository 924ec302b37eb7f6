package replay

import (
	"hash/maphash"
	"net/netip"
	"time"

	"slwcache/capture"
	"slwcache/internal/recent"
)

const (
	natSlots     = 512 // recent packets that a translated copy is compared with
	natWindow    = 50 * time.Millisecond
	natHashBytes = 48
	maxNATAddrs  = 4096
)

var seed = maphash.MakeSeed()

// natFinder finds the outer leg of traffic that was captured on both sides of
// a NAT: the same IPv4 packet, one hop older, with one end rewritten.
type natFinder struct {
	last    [natSlots]seenPacket
	outer   recent.Map[pairKey, struct{}]
	addrs   map[netip.Addr]bool // the router's outer addresses
	packets int64
}

type seenPacket struct {
	print    uint64
	time     time.Duration
	src, dst netip.AddrPort
	hops     uint8
}

// involves reports whether a packet is from or to an outer address of the router.
func (n *natFinder) involves(p *capture.Packet) bool {
	return n.addrs != nil && (n.addrs[p.Src.Addr()] || n.addrs[p.Dst.Addr()])
}

func (n *natFinder) isOuter(p *capture.Packet) bool {
	if !p.Src.Addr().Is4() {
		return false
	}
	if n.involves(p) {
		if _, outer := n.outer.Use(pairOf(p.Src, p.Dst)); outer {
			n.packets++
			return true
		}
	}
	sum := maphash.Bytes(seed, p.Payload[:min(len(p.Payload), natHashBytes)])
	sum = (sum ^ uint64(p.Seq)<<32 ^ uint64(p.IP.ID)<<16 ^ uint64(p.PayloadLength)) * goldenRatio
	slot := &n.last[(sum>>32)%natSlots]
	if slot.print == sum && slot.hops == p.IP.HopLimit+1 && p.Time-slot.time < natWindow {
		switch {
		case slot.dst == p.Dst && slot.src.Addr() != p.Src.Addr(): // on its way out
			n.learn(p.Src, p.Dst)
			n.packets++
			return true
		case slot.src == p.Src && slot.dst.Addr() != p.Dst.Addr(): // on its way in
			n.learn(slot.dst, p.Src)
		}
	}
	*slot = seenPacket{sum, p.Time, p.Src, p.Dst, p.IP.HopLimit}
	return false
}

func (n *natFinder) learn(router, remote netip.AddrPort) {
	if n.addrs == nil {
		n.addrs = map[netip.Addr]bool{}
	}
	if len(n.addrs) < maxNATAddrs {
		n.addrs[router.Addr()] = true
	}
	n.outer.Put(pairOf(router, remote), struct{}{})
}
