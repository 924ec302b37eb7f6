package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Decoder decodes frames without allocating. The zero value is ready.
type Decoder struct {
	eth  layers.Ethernet
	tag  layers.Dot1Q
	ip4  layers.IPv4
	ip6  layers.IPv6
	udp  layers.UDP
	note truncation
}

type truncation struct{ seen bool }

func (t *truncation) SetTruncated() { t.seen = true }

var _ gopacket.DecodeFeedback = (*truncation)(nil)

// Datagram decodes an Ethernet frame into out, whose payload then points into
// the frame. It reports false for all but a whole, unfragmented UDP datagram
// under two VLAN tags at most.
func (d *Decoder) Datagram(frame []byte, out *Datagram) bool {
	d.note.seen = false
	if d.eth.DecodeFromBytes(frame, &d.note) != nil {
		return false
	}
	*out = Datagram{Link: Link{Src: [6]byte(d.eth.SrcMAC), Dst: [6]byte(d.eth.DstMAC)}}
	kind, rest := d.eth.EthernetType, d.eth.Payload
	for i := 0; kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ; i++ {
		if i == len(out.Link.Tags) || d.tag.DecodeFromBytes(rest, &d.note) != nil {
			return false
		}
		out.Link.Tags[i] = Tag{Type: uint16(kind), Control: binary.BigEndian.Uint16(rest)}
		kind, rest = d.tag.Type, d.tag.Payload
	}

	var src, dst netip.Addr
	switch kind {
	case layers.EthernetTypeIPv4:
		ip := &d.ip4
		if ip.DecodeFromBytes(rest, &d.note) != nil || ip.Protocol != layers.IPProtocolUDP ||
			ip.Flags&layers.IPv4MoreFragments != 0 || ip.FragOffset != 0 {
			return false
		}
		src, dst, rest = netip.AddrFrom4([4]byte(ip.SrcIP)), netip.AddrFrom4([4]byte(ip.DstIP)), ip.Payload
		out.IP = IPFields{ID: ip.Id, TrafficClass: ip.TOS, HopLimit: ip.TTL, DontFragment: ip.Flags&layers.IPv4DontFragment != 0}
	case layers.EthernetTypeIPv6:
		ip := &d.ip6
		if ip.DecodeFromBytes(rest, &d.note) != nil || ip.NextHeader != layers.IPProtocolUDP {
			return false
		}
		src, dst, rest = netip.AddrFrom16([16]byte(ip.SrcIP)), netip.AddrFrom16([16]byte(ip.DstIP)), ip.Payload
		out.IP = IPFields{FlowLabel: ip.FlowLabel, TrafficClass: ip.TrafficClass, HopLimit: ip.HopLimit}
	default:
		return false
	}

	if d.udp.DecodeFromBytes(rest, &d.note) != nil || d.note.seen {
		return false
	}
	out.Src = netip.AddrPortFrom(src, uint16(d.udp.SrcPort))
	out.Dst = netip.AddrPortFrom(dst, uint16(d.udp.DstPort))
	out.Payload, out.Checksum = d.udp.Payload, d.udp.Checksum
	return true
}
