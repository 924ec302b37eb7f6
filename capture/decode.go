package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

const (
	ipv6Header     = 40
	fragmentHeader = 8
	// maxExtensions bounds the IPv6 extension headers of one packet.
	maxExtensions = 16
)

// Decoder decodes frames without allocating. The zero value is ready.
//
// Lengths are checked before gopacket sees them, since its errors allocate.
type Decoder struct {
	eth  layers.Ethernet
	tag  layers.Dot1Q
	ip4  layers.IPv4
	udp  layers.UDP
	body ipBody
	// exotic marks headers that a Datagram does not keep.
	exotic bool
}

// ipBody is what follows a packet's IP headers.
type ipBody struct {
	src, dst netip.Addr
	data     []byte // as captured
	length   int    // on the wire
	offset   int    // of a fragment
	id       uint32
	protocol layers.IPProtocol
	more     bool // fragments follow
}

func (b *ipBody) isFragment() bool { return b.more || b.offset != 0 }
func (b *ipBody) isCut() bool      { return len(b.data) < b.length }

// outcome is how the decoding of a header ended.
type outcome uint8

const (
	decoded outcome = iota
	notIP
	short // the bytes end inside the header
	malformed
	unknownLink
)

// noFeedback drops gopacket's notes of truncation, which the lengths tell too.
type noFeedback struct{}

func (noFeedback) SetTruncated() {}

// Datagram decodes an Ethernet frame into out, whose payload then points into
// the frame. It reports false for all but a whole, unfragmented UDP datagram
// under two VLAN tags at most.
func (d *Decoder) Datagram(frame []byte, out *Datagram) bool {
	*out = Datagram{}
	b := &d.body
	if d.network(layers.LinkTypeEthernet, frame, 0, out) != decoded || d.exotic ||
		b.protocol != layers.IPProtocolUDP || b.isFragment() || b.isCut() {
		return false
	}
	_, result := d.decodeUDP(out)
	return result == decoded
}

// network decodes the link and IP headers into out and d.body. The capture
// left out the frame's last missing bytes.
func (d *Decoder) network(link layers.LinkType, frame []byte, missing int, out *Datagram) outcome {
	d.exotic = false
	kind, rest, result := d.linkHeader(link, frame, &out.Link)
	if result == decoded {
		kind, rest, result = d.shims(kind, rest, &out.Link)
	}
	switch {
	case result != decoded:
		return result
	case kind == layers.EthernetTypeIPv4:
		return d.decodeIPv4(rest, missing, &out.IP)
	case kind == layers.EthernetTypeIPv6:
		return d.decodeIPv6(rest, missing, &out.IP)
	}
	return notIP
}

func (d *Decoder) decodeIPv4(data []byte, missing int, out *IPFields) outcome {
	if len(data) < ipv4Header || len(data) < int(data[0]&0x0f)*4 {
		return short
	}
	ip := &d.ip4
	if data[0]>>4 != 4 || ip.DecodeFromBytes(data, noFeedback{}) != nil {
		return malformed
	}
	length := int(binary.BigEndian.Uint16(data[2:]))
	if length == 0 { // left for the network card to fill in
		length = len(data) + missing
	}
	b := &d.body
	b.src, b.dst = netip.AddrFrom4([4]byte(ip.SrcIP)), netip.AddrFrom4([4]byte(ip.DstIP))
	b.data, b.length, b.protocol = ip.Payload, length-len(ip.Contents), ip.Protocol
	b.id, b.offset, b.more = uint32(ip.Id), int(ip.FragOffset)*8, ip.Flags&layers.IPv4MoreFragments != 0
	*out = IPFields{ID: ip.Id, TrafficClass: ip.TOS, HopLimit: ip.TTL, DontFragment: ip.Flags&layers.IPv4DontFragment != 0}
	return decoded
}

// decodeIPv6 does without layers.IPv6, which allocates for hop-by-hop options
// and refuses the length 0 that segmentation offload leaves.
func (d *Decoder) decodeIPv6(data []byte, missing int, out *IPFields) outcome {
	if len(data) < ipv6Header {
		return short
	}
	first := binary.BigEndian.Uint32(data)
	if first>>28 != 6 {
		return malformed
	}
	b := &d.body
	*b = ipBody{
		src: netip.AddrFrom16([16]byte(data[8:])), dst: netip.AddrFrom16([16]byte(data[24:])),
		data: data[ipv6Header:], length: int(binary.BigEndian.Uint16(data[4:])), protocol: layers.IPProtocol(data[6]),
	}
	if b.length == 0 && b.protocol != layers.IPProtocolNoNextHeader {
		b.length, d.exotic = len(b.data)+missing, true
	}
	b.data = b.data[:min(len(b.data), b.length)]
	*out = IPFields{FlowLabel: first & 0xfffff, TrafficClass: uint8(first >> 20), HopLimit: data[7]}
	return d.skipExtensions()
}

// skipExtensions moves d.body past IPv6 extension headers, as far as a
// fragment's data.
func (d *Decoder) skipExtensions() outcome {
	b := &d.body
	for n := 0; !b.isFragment() && isExtension(b.protocol); n++ {
		if n == maxExtensions {
			return malformed
		}
		if len(b.data) < fragmentHeader { // none is shorter
			return short
		}
		size := (int(b.data[1]) + 1) * 8
		switch b.protocol {
		case layers.IPProtocolAH:
			size = (int(b.data[1]) + 2) * 4
		case layers.IPProtocolIPv6Fragment:
			place := binary.BigEndian.Uint16(b.data[2:])
			size, b.offset, b.more = fragmentHeader, int(place&^7), place&1 != 0
			b.id = binary.BigEndian.Uint32(b.data[4:])
		}
		if len(b.data) < size {
			return short
		}
		b.protocol, b.data, b.length = layers.IPProtocol(b.data[0]), b.data[size:], b.length-size
		d.exotic = true
	}
	return decoded
}

func isExtension(p layers.IPProtocol) bool {
	return p == layers.IPProtocolIPv6HopByHop || p == layers.IPProtocolIPv6Routing || p == layers.IPProtocolIPv6Fragment ||
		p == layers.IPProtocolIPv6Destination || p == layers.IPProtocolAH
}

// decodeUDP decodes d.body, and returns the payload's length on the wire.
func (d *Decoder) decodeUDP(out *Datagram) (int, outcome) {
	b, udp := &d.body, &d.udp
	if len(b.data) < udpHeader {
		return 0, short
	}
	if udp.DecodeFromBytes(b.data, noFeedback{}) != nil || int(udp.Length) > b.length {
		return 0, malformed
	}
	out.Src = netip.AddrPortFrom(b.src, uint16(udp.SrcPort))
	out.Dst = netip.AddrPortFrom(b.dst, uint16(udp.DstPort))
	out.Payload, out.Checksum = udp.Payload, udp.Checksum
	if udp.Length == 0 { // a jumbogram
		return b.length - udpHeader, decoded
	}
	return int(udp.Length) - udpHeader, decoded
}

// decodeTCP does without layers.TCP, which parses every option and refuses a
// header whose options the snap length cut.
func (d *Decoder) decodeTCP(p *Packet) outcome {
	const throughFlags, minHeader = 14, 20
	b, be := &d.body, binary.BigEndian
	if len(b.data) < throughFlags {
		return short
	}
	header, flags := int(b.data[12]>>4)*4, b.data[13]
	if header < minHeader || header > b.length {
		return malformed
	}
	p.Src = netip.AddrPortFrom(b.src, be.Uint16(b.data))
	p.Dst = netip.AddrPortFrom(b.dst, be.Uint16(b.data[2:]))
	p.Seq = be.Uint32(b.data[4:])
	p.FIN, p.SYN, p.RST, p.ACK = flags&0x01 != 0, flags&0x02 != 0, flags&0x04 != 0, flags&0x10 != 0
	p.Payload, p.PayloadLength = b.data[min(header, len(b.data)):], b.length-header
	return decoded
}
