package capture

import (
	"encoding/binary"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/afpacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	liveMACs = 12
	liveTags = 2 * tagHeader // which may come on top of the MTU
)

// liveFrames turns a packet from the ring into what was on the wire: with its
// VLAN tag, and as separate datagrams if offloading joined several.
type liveFrames struct {
	bare bool // Ethernet headers here are made up, and left out of records
	mtu  int

	frame   []byte // a copy, since Close may unmap the ring at any time
	missing int    // bytes of it that were not captured
	waiting bool

	decoder Decoder
	joined  Datagram // its payload is what remains to be split
	segment int
	part    []byte
}

// load reports false if the packet needs splitting and cannot be split.
func (f *liveFrames) load(data []byte, info gopacket.CaptureInfo, o offload) bool {
	f.copyFrame(data, info)
	f.missing, f.waiting = info.Length-len(data), true
	if !o.known {
		return len(f.frame) <= ethernetHeader+liveTags+f.mtu || !f.decoder.Datagram(f.frame, new(Datagram))
	}
	if o.segment == 0 {
		return true
	}
	var d Datagram
	// In a tunnel, the segments are those of an inner UDP header.
	if !f.decoder.Datagram(f.frame, &d) || (o.udpAt != 0 && o.udpAt != len(data)-len(d.Payload)-udpHeader) {
		return false
	}
	f.joined, f.segment, f.waiting = d, o.segment, false
	return true
}

func (f *liveFrames) copyFrame(data []byte, info gopacket.CaptureInfo) {
	be := binary.BigEndian
	f.frame = f.frame[:0]
	if f.bare {
		kind := layers.EthernetTypeIPv4
		if len(data) > 0 && data[0]>>4 == 6 {
			kind = layers.EthernetTypeIPv6
		}
		f.frame = be.AppendUint16(append(f.frame, make([]byte, liveMACs)...), uint16(kind))
	} else if len(info.AncillaryData) > 0 && len(data) >= liveMACs {
		if tag, ok := info.AncillaryData[0].(afpacket.AncillaryVLAN); ok {
			f.frame = be.AppendUint16(append(f.frame, data[:liveMACs]...), uint16(layers.EthernetTypeDot1Q))
			f.frame, data = be.AppendUint16(f.frame, uint16(tag.VLAN)), data[liveMACs:]
		}
	}
	f.frame = append(f.frame, data...)
}

// next gives the next frame of the loaded packet, if there is one.
func (f *liveFrames) next(r *Record) bool {
	switch {
	case f.waiting:
		f.waiting = false
		r.Data = f.frame
	case len(f.joined.Payload) > 0:
		d, n := f.joined, min(f.segment, len(f.joined.Payload))
		d.Payload, f.joined.Payload = d.Payload[:n], d.Payload[n:]
		f.joined.IP.ID++
		f.part = d.AppendFrame(f.part[:0])
		r.Data = f.part
	default:
		return false
	}
	r.LinkType = uint16(layers.LinkTypeEthernet)
	if f.bare {
		r.LinkType, r.Data = uint16(layers.LinkTypeRaw), r.Data[ethernetHeader:]
	}
	r.Length = len(r.Data) + f.missing
	return true
}
