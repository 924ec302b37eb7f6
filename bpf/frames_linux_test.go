package bpf

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"slwcache/pieces"
)

var (
	viewerMAC = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	peerMAC   = net.HardwareAddr{2, 0, 0, 0, 0, 2}

	plain4 = route{viewer: netip.MustParseAddrPort("10.9.0.1:7001"), peer: netip.MustParseAddrPort("10.9.0.2:7000")}
	plain6 = route{viewer: netip.MustParseAddrPort("[fd00::1]:7001"), peer: netip.MustParseAddrPort("[fd00::2]:7000")}
)

const (
	viewerID, peerID = 0xbb4d2b62, 0xbb43dfb9
	lanIndex         = 42
	cookie, channel  = 77, 5
)

// route builds a flow's frames with gopacket, checksums included, so that a
// comparison checks the programs' arithmetic against another's.
type route struct {
	viewer, peer netip.AddrPort
	tags         []Tag
}

func (w route) tagged(tags ...Tag) route {
	w.tags = tags
	return w
}

func (w route) flow(mode Mode) Flow {
	f := Flow{
		Interface: lanIndex, MTU: 1500,
		Viewer: w.viewer, Peer: w.peer, ViewerID: viewerID, PeerID: peerID, Cookie: cookie, Channel: channel,
		Addressing: 2, HashSize: 20, SigSize: 64, ChunkSize: 1024, Mode: mode,
	}
	for i, tag := range w.tags {
		f.VLAN[i] = tag.Control & 0xfff
	}
	return f
}

// up and down make a frame from the viewer and to it.
func (w route) up(messages ...[]byte) []byte {
	return w.frame(true, datagram(peerID, messages...))
}

func (w route) down(messages ...[]byte) []byte {
	return w.frame(false, datagram(viewerID, messages...))
}

func datagram(id uint32, messages ...[]byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, id), slices.Concat(messages...)...)
}

// frame pads to Ethernet's 60 bytes, tags not counted.
func (w route) frame(up bool, payload []byte) []byte {
	eth, src, dst := &layers.Ethernet{SrcMAC: viewerMAC, DstMAC: peerMAC}, w.viewer, w.peer
	if !up {
		eth.SrcMAC, eth.DstMAC, src, dst = peerMAC, viewerMAC, dst, src
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	if src.Addr().Is4() {
		eth.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	} else {
		eth.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(src.Port()), DstPort: layers.UDPPort(dst.Port())}
	buf, fix := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	must(0, udp.SetNetworkLayerForChecksum(ip))
	must(0, gopacket.SerializeLayers(buf, fix, eth, ip, udp, gopacket.Payload(payload)))
	frame := buf.Bytes()
	for _, tag := range slices.Backward(w.tags) {
		frame = withTag(frame, tag)
	}
	return frame
}

func decode(frame []byte) gopacket.Packet {
	return gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
}

func isUDP(frame []byte) bool { return decode(frame).Layer(layers.LayerTypeUDP) != nil }

func payloadOf(frame []byte) []byte { return decode(frame).Layer(layers.LayerTypeUDP).LayerPayload() }

func verifyChecksums(t testing.TB, frames ...[]byte) {
	t.Helper()
	for _, frame := range frames {
		p := decode(frame)
		udp := p.Layer(layers.LayerTypeUDP).(*layers.UDP)
		check(t, udp.SetNetworkLayerForChecksum(p.NetworkLayer()))
		if err, wrong := p.VerifyChecksums(); err != nil || len(wrong) > 0 || udp.Checksum == 0 {
			t.Fatalf("wrong checksum in %x: %v %v", frame, err, wrong)
		}
	}
}

func ranged(kind byte, first, last uint32) []byte {
	return binary.BigEndian.AppendUint64([]byte{kind}, uint64(first)<<32|uint64(last))
}

func request(first, last uint32) []byte { return ranged(8, first, last) }
func cancel(first, last uint32) []byte  { return ranged(9, first, last) }
func have(first, last uint32) []byte    { return ranged(3, first, last) }
func ack(n uint32) []byte               { return append(ranged(2, n, n), 0, 0, 0, 0, 0, 0, 0, 197) }

var hello = []byte{0, 0xbb, 0x4d, 0x2b, 0x62, 0, 1, 1, 1, 3, 3, 5, 13, 6, 2, 0xff}

// part varies a piece's length and the place of its time, odd and even.
func part(n uint64) pieces.Part {
	p := pieces.Part{Data: make([]byte, 1290+n%7), Stamp: int(200 + n%3)}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], n)
	must(rand.NewChaCha8(seed).Read(p.Data))
	p.Data[0] = 1 // DATA
	clear(p.Data[p.Stamp:][:8])
	return p
}

func (r *rig) hold(numbers ...uint64) {
	for _, n := range numbers {
		if !r.Store().Put(pieces.ID{Channel: channel, Number: n}, []pieces.Part{part(n)}) {
			r.Fatalf("no room for piece %d", n)
		}
	}
}

func span(first, last uint64) (numbers []uint64) {
	for n := first; n <= last; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

// stamped returns the part with the time that a reply bears, if that is about now.
func stamped(t testing.TB, p pieces.Part, payload []byte) []byte {
	t.Helper()
	data := bytes.Clone(p.Data)
	if len(payload) != 4+len(data) {
		t.Fatalf("a reply of %d bytes, want %d", len(payload), 4+len(data))
	}
	if p.Stamp != 0 {
		copy(data[p.Stamp:][:8], payload[4+p.Stamp:])
		if sent := time.UnixMicro(int64(binary.BigEndian.Uint64(data[p.Stamp:]))); time.Since(sent).Abs() > time.Minute {
			t.Fatalf("a reply sent at %v", sent)
		}
	}
	return data
}

func (w route) wantReplies(t testing.TB, got [][]byte, numbers ...uint64) {
	t.Helper()
	if len(got) != len(numbers) {
		t.Fatalf("%d replies, want pieces %v", len(got), numbers)
	}
	for i, n := range numbers {
		wantFrames(t, got[i:i+1], w.down(stamped(t, part(n), payloadOf(got[i]))))
	}
}

// wantFrames overlooks lost padding, which a filtering bridge trims.
func wantFrames(t testing.TB, got [][]byte, want ...[]byte) {
	t.Helper()
	same := func(a, b []byte) bool { return bytes.HasPrefix(b, a) && bytes.Equal(payloadOf(a), payloadOf(b)) }
	if !slices.EqualFunc(got, want, same) {
		t.Fatalf("got frames\n%x, want\n%x", got, want)
	}
}

// wantEvent compares with the only event. The frame gives the payload's place.
func wantEvent(t testing.TB, got []Event, want Event) {
	t.Helper()
	if len(got) != 1 {
		t.Fatalf("%d events, want 1", len(got))
	}
	e := got[0]
	if e.FromLAN != want.FromLAN || e.Taken != want.Taken || e.Cookie != want.Cookie || e.Served != want.Served || e.SegmentSize != 0 {
		t.Fatalf("got %+v, want %+v", e, want)
	}
	wantFrames(t, [][]byte{e.Frame}, want.Frame)
	if !bytes.Equal(e.Frame[e.PayloadOffset:][:e.PayloadLen], payloadOf(want.Frame)) {
		t.Fatalf("payload of %d bytes at %d in %x", e.PayloadLen, e.PayloadOffset, e.Frame)
	}
}
