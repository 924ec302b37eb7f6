package capture

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

// DissectCounts counts the records that were not plain, whole packets.
type DissectCounts struct {
	Duplicates    int64 // second recordings of a packet
	Cut           int64 // lack their end, as a short snap length leaves them
	Unreadable    int64 // are malformed, or of a link type that is not read
	Reassembled   int64 // IP packets that were put together from fragments
	FragmentsLost int64 // have not become part of a whole packet
}

func packetCount(n int64) string {
	if n == 1 {
		return "1 packet"
	}
	return fmt.Sprintf("%d packets", n)
}

// Dissector decodes the records of one capture, in order. The zero value is ready.
type Dissector struct {
	decoder   Decoder
	recent    recentPackets
	fragments reassembler
	counts    DissectCounts

	malformed    int64
	unknownLinks map[uint16]int64 // records, by link type
}

// Counts returns the counts so far.
func (d *Dissector) Counts() DissectCounts { return d.counts }

// Warnings says why records were unreadable, one line for each cause.
func (d *Dissector) Warnings() []string {
	var lines []string
	for _, link := range slices.Sorted(maps.Keys(d.unknownLinks)) {
		lines = append(lines, fmt.Sprintf("%s skipped: %s is not read", packetCount(d.unknownLinks[link]), linkName(link)))
	}
	if d.malformed > 0 {
		lines = append(lines, packetCount(d.malformed)+" skipped: malformed headers")
	}
	return lines
}

// Dissect decodes r into p. What it cannot read is NotIP, or OtherIP if the
// addresses are known. A Fragment is OtherIP too.
func (d *Dissector) Dissect(r *Record, p *Packet) {
	*p = Packet{}
	p.Time, p.Length = r.Time, max(r.Length, len(r.Data))
	missing := p.Length - len(r.Data)
	cut := missing > 0
	result := d.decoder.network(layers.LinkType(r.LinkType), r.Data, missing, &p.Datagram)
	if result == decoded {
		cut = d.decoder.body.isCut() // a switch may cut what it mirrors, unknown to the file
		result = d.dissectIP(p)
	}
	switch {
	case result == unknownLink:
		if d.unknownLinks == nil {
			d.unknownLinks = map[uint16]int64{}
		}
		d.unknownLinks[r.LinkType]++
		d.counts.Unreadable++
	case result == malformed, result == short && !cut:
		d.malformed++
		d.counts.Unreadable++
	case cut:
		d.counts.Cut++
	}
}

func (d *Dissector) dissectIP(p *Packet) outcome {
	b := &d.decoder.body
	p.Transport = OtherIP
	p.Src, p.Dst = netip.AddrPortFrom(b.src, 0), netip.AddrPortFrom(b.dst, 0)
	p.Duplicate = d.recent.repeats(b, p.Time)
	if p.Duplicate {
		d.counts.Duplicates++
	}
	if !b.isFragment() {
		return d.dissectTransport(p)
	}
	p.Fragment = true
	if !p.Duplicate {
		d.dissectFragment(p)
	}
	return decoded
}

// dissectFragment makes p the whole packet, if it is the part that completes one.
func (d *Dissector) dissectFragment(p *Packet) {
	b := &d.decoder.body
	d.counts.FragmentsLost++ // until its packet is whole
	parts, partBytes, done := d.fragments.add(b, p.Time, p.Length)
	if !done {
		return
	}
	whole, result := *p, decoded
	if b.src.Is6() {
		result = d.decoder.skipExtensions()
	}
	if result == decoded && !b.isFragment() {
		result = d.dissectTransport(&whole)
	}
	// Once the IP id has wrapped, parts of two packets can fit together (RFC 4963).
	if result != decoded || b.isFragment() || !b.isCut() && checksumFails(&whole, b) {
		return
	}
	*p = whole
	p.Fragment, p.Fragments, p.FragmentBytes = false, parts, partBytes
	d.counts.FragmentsLost -= int64(parts) + 1
	d.counts.Reassembled++
}

func checksumFails(p *Packet, b *ipBody) bool {
	if p.Transport == TCP {
		return fold(addWords(pseudoSum(b.src, b.dst, uint8(b.protocol), uint16(b.length)), b.data)) != 0xffff
	}
	return p.Transport == UDP && p.Damaged()
}

func (d *Dissector) dissectTransport(p *Packet) outcome {
	result := decoded
	switch d.decoder.body.protocol {
	case layers.IPProtocolUDP:
		p.PayloadLength, result = d.decoder.decodeUDP(&p.Datagram)
		if result == decoded {
			p.Transport = UDP
		}
	case layers.IPProtocolTCP:
		result = d.decoder.decodeTCP(p)
		if result == decoded {
			p.Transport = TCP
		}
	}
	return result
}
