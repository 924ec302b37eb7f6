package lab

import (
	"encoding/binary"
	"net/netip"
)

// Limits of one campus.
const (
	MaxViewers  = 1000
	MaxChannels = 64
)

const (
	// Wireshark takes these for no other protocol.
	sourcePort = 6778
	viewerPort = 6779

	// Host numbers on each side; the gateway comes first.
	gatewayHost = 1
	firstHost   = 2
)

// side is one of the two networks.
type side byte

const (
	inside side = iota
	outside
)

// addr numbers a host from the ranges set aside for benchmarks (RFC 2544) and
// documentation (RFC 3849). The sides differ in their prefix's last bit, so
// that a bridge can join them into one network.
func (s side) addr(ipv6 bool, host int) netip.Addr {
	if ipv6 {
		a := [16]byte{0x20, 0x01, 0x0d, 0xb8, 7: byte(s)}
		binary.BigEndian.PutUint16(a[14:], uint16(host))
		return netip.AddrFrom16(a)
	}
	a := [4]byte{198, 18 + byte(s)}
	binary.BigEndian.PutUint16(a[2:], uint16(host))
	return netip.AddrFrom4(a)
}

// ViewerAddr returns the address of viewer i, counted from 0.
func ViewerAddr(ipv6 bool, i int) netip.AddrPort {
	return netip.AddrPortFrom(inside.addr(ipv6, firstHost+i), viewerPort)
}

// SourceAddr returns the address of the source of channel i, counted from 0.
func SourceAddr(ipv6 bool, i int) netip.AddrPort {
	return netip.AddrPortFrom(outside.addr(ipv6, firstHost+i), sourcePort)
}

// Inside reports whether an address belongs to the LAN.
func Inside(a netip.Addr) bool {
	return netip.PrefixFrom(inside.addr(a.Is6(), 0), prefixBits(a.Is6())).Contains(a)
}

func prefixBits(ipv6 bool) int {
	if ipv6 {
		return 64
	}
	return 16
}

// OriginAt is the address of a port on the first source's host.
func OriginAt(port uint16) string {
	return netip.AddrPortFrom(SourceAddr(false, 0).Addr(), port).String()
}

// GatewayAt is the address of a port on a LAN's gateway.
func GatewayAt(port uint16) string { return netip.AddrPortFrom(GatewayAddr(), port).String() }
