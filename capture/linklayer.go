package capture

import (
	"encoding/binary"
	"fmt"

	"github.com/gopacket/gopacket/layers"
)

const (
	ethernetHeader = 14
	tagHeader      = 4
	sllHeader      = 16
	sll2Header     = 20
	loopbackHeader = 4
	pppoeHeader    = 6
	// maxTags bounds the VLAN tags of one frame.
	maxTags = 8

	// Raw IP as some systems numbered it before 101 was agreed on.
	linkTypeOldRaw     layers.LinkType = 12
	linkTypeOpenBSDRaw layers.LinkType = 14
	// The outer tag of switches older than 802.1ad.
	ethernetTypeOldQinQ layers.EthernetType = 0x9100

	readableLinks = "Ethernet, Linux cooked (SLL, SLL2), raw IP and loopback"
)

// linkHeader returns the type of what a frame carries, and its bytes.
func (d *Decoder) linkHeader(link layers.LinkType, frame []byte, out *Link) (layers.EthernetType, []byte, outcome) {
	switch link {
	case layers.LinkTypeEthernet:
		if len(frame) < ethernetHeader || d.eth.DecodeFromBytes(frame, noFeedback{}) != nil {
			return 0, nil, short
		}
		out.Src, out.Dst = [6]byte(d.eth.SrcMAC), [6]byte(d.eth.DstMAC)
		return d.eth.EthernetType, d.eth.Payload, decoded
	case layers.LinkTypeLinuxSLL:
		return cooked(frame, sllHeader, 14)
	case layers.LinkTypeLinuxSLL2:
		return cooked(frame, sll2Header, 0)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return loopback(frame)
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkTypeOldRaw, linkTypeOpenBSDRaw:
		if len(frame) > 0 && frame[0]>>4 == 6 {
			return layers.EthernetTypeIPv6, frame, decoded
		}
		return layers.EthernetTypeIPv4, frame, decoded
	}
	return 0, nil, unknownLink
}

// cooked reads a header of Linux's "any" device. gopacket's layers refuse
// those of interfaces with long addresses: InfiniBand and IPv6 tunnels.
func cooked(frame []byte, size, typeAt int) (layers.EthernetType, []byte, outcome) {
	if len(frame) < size {
		return 0, nil, short
	}
	return layers.EthernetType(binary.BigEndian.Uint16(frame[typeAt:])), frame[size:], decoded
}

func loopback(frame []byte) (layers.EthernetType, []byte, outcome) {
	if len(frame) < loopbackHeader {
		return 0, nil, short
	}
	const windowsIPv6 = 23
	switch layers.ProtocolFamily(frame[0] | frame[3]) { // in either byte order
	case layers.ProtocolFamilyIPv4:
		return layers.EthernetTypeIPv4, frame[loopbackHeader:], decoded
	case layers.ProtocolFamilyIPv6BSD, layers.ProtocolFamilyIPv6FreeBSD, layers.ProtocolFamilyIPv6Darwin,
		layers.ProtocolFamilyIPv6Linux, windowsIPv6:
		return layers.EthernetTypeIPv6, frame[loopbackHeader:], decoded
	}
	return 0, nil, notIP
}

// shims skips VLAN tags and PPPoE, and keeps the outer tags in out.
func (d *Decoder) shims(kind layers.EthernetType, rest []byte, out *Link) (layers.EthernetType, []byte, outcome) {
	for i := 0; kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ || kind == ethernetTypeOldQinQ; i++ {
		if i == maxTags {
			return 0, nil, malformed
		}
		if len(rest) < tagHeader || d.tag.DecodeFromBytes(rest, noFeedback{}) != nil {
			return 0, nil, short
		}
		if i < len(out.Tags) && kind != ethernetTypeOldQinQ {
			out.Tags[i] = Tag{Type: uint16(kind), Control: binary.BigEndian.Uint16(rest)}
		} else {
			d.exotic = true
		}
		kind, rest = d.tag.Type, d.tag.Payload
	}
	if kind == layers.EthernetTypePPPoESession {
		d.exotic = true
		return pppoe(rest)
	}
	return kind, rest, decoded
}

func pppoe(data []byte) (layers.EthernetType, []byte, outcome) {
	if len(data) < pppoeHeader+2 {
		return 0, nil, short
	}
	data = data[pppoeHeader:]
	if data[0] == 0 { // or the protocol is compressed to one byte (RFC 1661)
		data = data[1:]
	}
	switch layers.PPPType(data[0]) {
	case layers.PPPTypeIPv4:
		return layers.EthernetTypeIPv4, data[1:], decoded
	case layers.PPPTypeIPv6:
		return layers.EthernetTypeIPv6, data[1:], decoded
	}
	return 0, nil, notIP
}

func readableLink(link uint16) bool {
	var d Decoder
	_, _, result := d.linkHeader(layers.LinkType(link), nil, &Link{})
	return result != unknownLink
}

// otherLinkNames has the link types that are often met and gopacket does not name.
var otherLinkNames = map[uint16]string{
	104: "Cisco HDLC", 187: "Bluetooth HCI", 189: "USB", 192: "PPI", 197: "Endace ERF", 201: "Bluetooth HCI",
	227: "SocketCAN", 239: "NFLOG", 249: "USBPcap", 253: "netlink", 258: "Apple PKTAP",
}

// linkName gives a link type's number, with its name if that is known.
func linkName(link uint16) string {
	name, ok := otherLinkNames[link]
	if !ok {
		name = layers.LinkType(link).String()
	}
	if name == "UnknownLinkType" {
		return fmt.Sprintf("link type %d", link)
	}
	return fmt.Sprintf("link type %d (%s)", link, name)
}
