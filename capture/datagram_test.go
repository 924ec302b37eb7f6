package capture

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"
)

func drawDatagram(t *rapid.T) Datagram {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "address size")
	end := func(name string) netip.AddrPort {
		addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, name))
		return netip.AddrPortFrom(addr, rapid.Uint16().Draw(t, name+" port"))
	}
	d := Datagram{
		Link: Link{Src: [6]byte{2, 0, 0, 0, 0, 1}, Dst: [6]byte{2, 0, 0, 0, 0, 2}},
		IP:   IPFields{HopLimit: rapid.Uint8Min(1).Draw(t, "hops"), TrafficClass: rapid.Byte().Draw(t, "class")},
		Src:  end("src"), Dst: end("dst"),
		Payload: rapid.SliceOfN(rapid.Byte(), 1, 1452).Draw(t, "payload"),
	}
	if size == 4 {
		d.IP.ID, d.IP.DontFragment = rapid.Uint16().Draw(t, "id"), rapid.Bool().Draw(t, "df")
	} else {
		d.IP.FlowLabel = rapid.Uint32Max(0xfffff).Draw(t, "label")
	}
	for i := range rapid.IntRange(0, 2).Draw(t, "tags") {
		d.Link.Tags[i] = Tag{Type: rapid.SampledFrom([]uint16{0x8100, 0x88a8}).Draw(t, "tpid"), Control: rapid.Uint16().Draw(t, "tci")}
	}
	return d
}

func TestFramesRoundTripWithRightChecksums(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawDatagram(t)
		frame := want.AppendFrame(nil)

		packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
		udp := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
		if err := udp.SetNetworkLayerForChecksum(packet.NetworkLayer()); err != nil {
			t.Fatal(err)
		}
		if err, result := udp.VerifyChecksum(); err != nil || !result.Valid {
			t.Fatalf("UDP checksum: %v %+v", err, result)
		}
		if ip, ok := packet.NetworkLayer().(*layers.IPv4); ok {
			if err, result := ip.VerifyChecksum(); err != nil || !result.Valid {
				t.Fatalf("IP checksum: %v %+v", err, result)
			}
		}

		var got Datagram
		if !new(Decoder).Datagram(append(frame, 0, 0, 0), &got) || got.Damaged() {
			t.Fatal("a padded frame did not decode as whole")
		}
		want.Checksum = udp.Checksum
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		if new(Decoder).Datagram(frame[:rapid.IntRange(0, len(frame)-1).Draw(t, "cut")], &got) {
			t.Fatal("a cut frame decoded")
		}
	})
}

func TestDamaged(t *testing.T) {
	d := Datagram{Src: netip.MustParseAddrPort("192.0.2.1:1"), Dst: netip.MustParseAddrPort("192.0.2.2:2"), Payload: []byte("abc")}
	for _, c := range []struct {
		name    string
		sum     uint16
		damaged bool
	}{
		{"none", 0, false},
		{"left to the network card", 0x8420, false},
		{"right", d.finishedSum(), false},
		{"wrong", d.finishedSum() + 1, true},
	} {
		d.Checksum = c.sum
		if d.Damaged() != c.damaged {
			t.Errorf("%s: Damaged() = %v", c.name, !c.damaged)
		}
	}
}

func FuzzDatagram(f *testing.F) {
	for _, ends := range [][2]string{{"192.0.2.1:1", "192.0.2.2:2"}, {"[2001:db8::1]:1", "[2001:db8::2]:2"}} {
		d := Datagram{Src: netip.MustParseAddrPort(ends[0]), Dst: netip.MustParseAddrPort(ends[1]), Payload: []byte("abc")}
		f.Add(d.AppendFrame(nil))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		var decoder Decoder
		var first, second Datagram
		if len(frame) > 9000 || !decoder.Datagram(frame, &first) {
			return
		}
		if !decoder.Datagram(first.AppendFrame(nil), &second) || second.Src != first.Src || !bytes.Equal(second.Payload, first.Payload) {
			t.Fatalf("%+v came back as %+v", first, second)
		}
	})
}
