package measure

import (
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"slwcache/capture"
)

// TCPFrame returns a frame with an IPv4 datagram's addresses, id and payload, under a TCP header.
func TCPFrame(d *capture.Datagram, tcp layers.TCP) []byte {
	eth := layers.Ethernet{SrcMAC: d.Link.Src[:], DstMAC: d.Link.Dst[:], EthernetType: layers.EthernetTypeIPv4}
	ip := layers.IPv4{Version: 4, Id: d.IP.ID, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: d.Src.Addr().AsSlice(), DstIP: d.Dst.Addr().AsSlice()}
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(d.Src.Port()), layers.TCPPort(d.Dst.Port())
	// These fail only for addresses of the wrong family or length.
	buf := gopacket.NewSerializeBuffer()
	_ = tcp.SetNetworkLayerForChecksum(&ip)
	_ = gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, &eth, &ip, &tcp, gopacket.Payload(d.Payload))
	return buf.Bytes()
}
