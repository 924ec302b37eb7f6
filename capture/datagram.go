package capture

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Tag is a VLAN tag. The zero Tag means none.
type Tag struct {
	Type    uint16 // 0x8100 or 0x88a8
	Control uint16 // priority and id
}

// ID returns the VLAN's number.
func (t Tag) ID() uint16 { return t.Control & 0x0fff }

// Link is an Ethernet header with its tags, outermost first.
type Link struct {
	Src, Dst [6]byte
	Tags     [2]Tag
}

// Reverse returns the header of a reply.
func (l Link) Reverse() Link { return Link{Src: l.Dst, Dst: l.Src, Tags: l.Tags} }

// IPFields are the parts of an IP header that a datagram keeps when it is sent on.
type IPFields struct {
	FlowLabel    uint32
	ID           uint16
	TrafficClass uint8
	HopLimit     uint8 // 0 is written as 64
	DontFragment bool
}

// Datagram is one whole UDP datagram.
type Datagram struct {
	Link     Link
	IP       IPFields
	Src, Dst netip.AddrPort
	Payload  []byte
	// Checksum is the UDP checksum as received. AppendFrame writes it only if
	// KeepChecksum is set.
	Checksum     uint16
	KeepChecksum bool
}

const (
	udpHeader   = 8
	ipv4Header  = 20
	protocolUDP = 17
)

// AppendFrame appends the datagram as an Ethernet frame with finished checksums.
func (d *Datagram) AppendFrame(dst []byte) []byte {
	be := binary.BigEndian
	dst = append(append(dst, d.Link.Dst[:]...), d.Link.Src[:]...)
	for _, t := range d.Link.Tags {
		if t.Type != 0 {
			dst = be.AppendUint16(be.AppendUint16(dst, t.Type), t.Control)
		}
	}
	dst = d.appendIP(dst)
	dst = be.AppendUint16(be.AppendUint16(dst, d.Src.Port()), d.Dst.Port())
	sum := d.Checksum
	if !d.KeepChecksum {
		sum = d.finishedSum()
	}
	dst = be.AppendUint16(be.AppendUint16(dst, d.length()), sum)
	return append(dst, d.Payload...)
}

func (d *Datagram) appendIP(dst []byte) []byte {
	be := binary.BigEndian
	hops := cmp.Or(d.IP.HopLimit, 64)
	if !d.Src.Addr().Is4() {
		dst = be.AppendUint16(dst, 0x86dd)
		dst = be.AppendUint32(dst, 6<<28|uint32(d.IP.TrafficClass)<<20|d.IP.FlowLabel&0xfffff)
		dst = append(be.AppendUint16(dst, d.length()), protocolUDP, hops)
		from, to := d.Src.Addr().As16(), d.Dst.Addr().As16()
		return append(append(dst, from[:]...), to[:]...)
	}
	var h [ipv4Header]byte
	h[0], h[1], h[8], h[9] = 0x45, d.IP.TrafficClass, hops, protocolUDP
	be.PutUint16(h[2:], ipv4Header+d.length())
	be.PutUint16(h[4:], d.IP.ID)
	if d.IP.DontFragment {
		h[6] = 0x40
	}
	*(*[4]byte)(h[12:]), *(*[4]byte)(h[16:]) = d.Src.Addr().As4(), d.Dst.Addr().As4()
	be.PutUint16(h[10:], ^fold(addWords(0, h[:])))
	return append(be.AppendUint16(dst, 0x0800), h[:]...)
}

// Damaged reports whether the checksum proves the datagram wrong. One that
// offloading left unfinished proves nothing.
func (d *Datagram) Damaged() bool {
	if d.Checksum == 0 && d.Src.Addr().Is4() {
		return false
	}
	return d.Checksum != fold(d.pseudoSum()) && d.Checksum != d.finishedSum()
}

func (d *Datagram) length() uint16 { return uint16(udpHeader + len(d.Payload)) }

func (d *Datagram) pseudoSum() uint64 {
	return pseudoSum(d.Src.Addr(), d.Dst.Addr(), protocolUDP, d.length())
}

func pseudoSum(src, dst netip.Addr, protocol uint8, length uint16) uint64 {
	sum := uint64(protocol) + uint64(length)
	for _, a := range [2]netip.Addr{src, dst} {
		b := a.As16()
		if a.Is4() {
			b[10], b[11] = 0, 0
		}
		sum = addWords(sum, b[:])
	}
	return uint64(fold(sum))
}

func (d *Datagram) finishedSum() uint16 {
	header := uint64(d.Src.Port()) + uint64(d.Dst.Port()) + uint64(d.length())
	if sum := ^fold(addWords(d.pseudoSum()+header, d.Payload)); sum != 0 {
		return sum
	}
	return 0xffff
}

// addWords is the Internet checksum's addition (RFC 1071), 8 bytes at a time.
func addWords(sum uint64, b []byte) uint64 {
	be := binary.BigEndian
	var carry uint64
	for ; len(b) >= 32; b = b[32:] {
		sum, carry = bits.Add64(sum, be.Uint64(b), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[24:]), carry)
	}
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, be.Uint64(b), carry)
	}
	var tail [8]byte
	copy(tail[:], b)
	sum, carry = bits.Add64(sum, be.Uint64(tail[:]), carry)
	sum, carry = bits.Add64(sum, 0, carry)
	return sum + carry
}

func fold(sum uint64) uint16 {
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}
