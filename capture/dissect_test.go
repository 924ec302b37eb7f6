package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func plainDatagram(v6 bool, payload int) Datagram {
	d := Datagram{Src: netip.MustParseAddrPort("192.0.2.1:1"), Dst: netip.MustParseAddrPort("192.0.2.2:2"), Payload: make([]byte, payload)}
	if v6 {
		d.Src, d.Dst = netip.MustParseAddrPort("[2001:db8::1]:1"), netip.MustParseAddrPort("[2001:db8::2]:2")
	}
	for i := range d.Payload {
		d.Payload[i] = byte(i % 251)
	}
	return d
}

func ethernetRecord(at time.Duration, frame []byte) Record {
	return Record{Time: at, Data: frame, Length: len(frame), LinkType: 1}
}

func dissectOne(d *Dissector, r Record) (p Packet) {
	d.Dissect(&r, &p)
	return p
}

// wrapped is a datagram under some headers, and whether the gateway takes it.
type wrapped struct {
	link    uint16
	frame   []byte
	gateway bool
}

func wrappings(d Datagram) map[string]wrapped {
	frame := d.AppendFrame(nil)
	macs, kind, ip := frame[:12], frame[12:14], frame[14:]
	family, ppp, options := byte(2), byte(0x21), slices.Concat(ip[:20], []byte{1, 1, 1, 0}, ip[20:])
	if d.Src.Addr().Is4() {
		options[0]++
		options[3] += 4
	} else { // hop-by-hop, authentication, an only fragment, destination
		headers := []byte{51, 0, 1, 4, 0, 0, 0, 0, 44, 2, 0, 0, 15 + 8: 0, 60, 0, 0, 0, 0, 0, 0, 0, 17, 0, 1, 4, 0, 0, 0, 0}
		family, ppp, options = 30, 0x57, slices.Concat(ip[:40], headers, ip[40:])
		options[5] += byte(len(headers))
		options[6] = 0
	}
	tag, session := []byte{0x81, 0, 0, 5}, []byte{0x88, 0x64, 0x11, 0, 0, 1, 0, byte(len(ip) + 2)}
	return map[string]wrapped{
		"Ethernet":      {1, frame, true},
		"QinQ":          {1, slices.Concat(macs, []byte{0x88, 0xa8, 0, 4}, tag, kind, ip), true},
		"old QinQ":      {1, slices.Concat(macs, []byte{0x91, 0, 0, 4}, tag, kind, ip), false},
		"three tags":    {1, slices.Concat(macs, tag, tag, tag, kind, ip), false},
		"PPPoE in VLAN": {1, slices.Concat(macs, tag, session, []byte{0, ppp}, ip), false},
		"short PPP":     {1, slices.Concat(macs, session, []byte{ppp}, ip), false},
		"IP options":    {1, slices.Concat(macs, kind, options), d.Src.Addr().Is4()},
		"SLL with VLAN": {113, slices.Concat([]byte{5: 20, 13: 0}, tag, kind, ip), false},
		"SLL2":          {276, slices.Concat(kind, make([]byte, 18), ip), false},
		"raw":           {101, ip, false},
		"null":          {0, slices.Concat([]byte{family, 0, 0, 0}, ip), false},
		"loop":          {108, slices.Concat([]byte{0, 0, 0, family}, ip), false},
	}
}

func TestDissectEveryWrappingAtEverySnapLength(t *testing.T) {
	for _, want := range []Datagram{plainDatagram(false, 30), plainDatagram(true, 30)} {
		for name, w := range wrappings(want) {
			var d Dissector
			headers := len(w.frame) - len(want.Payload)
			for n := range len(w.frame) + 1 {
				r := Record{Time: time.Duration(n) * time.Second, Data: w.frame[:n], Length: len(w.frame), LinkType: w.link}
				p := dissectOne(&d, r)
				if n < headers && (p.Transport == UDP || p.Payload != nil) || n >= headers &&
					(p.Transport != UDP || p.Src != want.Src || p.Dst != want.Dst || p.PayloadLength != 30 || !bytes.Equal(p.Payload, want.Payload[:n-headers])) {
					t.Fatalf("%s, %d bytes: %+v", name, n, p)
				}
				var quiet Dissector
				quiet.recent = d.recent
				if testing.AllocsPerRun(3, func() { quiet.Dissect(&r, &p) }) != 0 {
					t.Fatalf("%s, %d bytes: allocates", name, n)
				}
			}
			if c := d.Counts(); c.Cut != int64(len(w.frame)) || c.Unreadable != 0 {
				t.Errorf("%s: %+v", name, c)
			}
			if w.link == 1 && new(Decoder).Datagram(w.frame, new(Datagram)) != w.gateway {
				t.Errorf("%s from %v: the gateway's decoder said %v", name, want.Src, !w.gateway)
			}
		}
	}
}

// plainSegment is TCP with 12 bytes of options and the payload "hello".
func plainSegment() []byte {
	d := plainDatagram(false, 29)
	frame := d.AppendFrame(nil)
	frame[23] = 6
	copy(frame[38:], []byte{0, 0, 1, 2, 0, 0, 0, 0, 0x80, 0x11, 0, 0, 0, 0})
	copy(frame[66:], "hello")
	binary.BigEndian.PutUint16(frame[50:], ^fold(addWords(pseudoSum(d.Src.Addr(), d.Dst.Addr(), 6, 37), frame[34:])))
	return frame
}

func TestDissectTCP(t *testing.T) {
	frame, offloaded := plainSegment(), plainSegment()
	offloaded[17] = 0 // the IP length
	for _, c := range []struct {
		data    []byte
		payload string
	}{{frame, "hello"}, {append(slices.Clone(frame), 0, 0), "hello"}, {frame[:68], "he"}, {frame[:54], ""}, {offloaded[:68], "he"}} {
		p := dissectOne(new(Dissector), Record{Data: c.data, Length: len(frame), LinkType: 1})
		if p.Transport != TCP || p.Dst.Port() != 2 || p.Seq != 258 || !p.ACK || !p.FIN || p.SYN || p.RST || p.PayloadLength != 5 || string(p.Payload) != c.payload {
			t.Errorf("%d bytes: %+v", len(c.data), p)
		}
	}
}

func TestDissectCountsWhatItCannotRead(t *testing.T) {
	var d Dissector
	for at, value := range map[int]byte{14: 0x55, 17: 10, 38: 9, 39: 3} { // IP version and length, UDP length
		datagram := plainDatagram(false, 30)
		frame := datagram.AppendFrame(nil)
		frame[at] = value
		if p := dissectOne(&d, ethernetRecord(0, frame)); p.Transport == UDP || new(Decoder).Datagram(frame, new(Datagram)) {
			t.Errorf("byte %d: read as UDP", at)
		}
	}
	dissectOne(&d, Record{Data: []byte{1}, LinkType: 239})
	want := []string{"1 packet skipped: link type 239 (NFLOG) is not read", "4 packets skipped: malformed headers"}
	if c := d.Counts(); c.Unreadable != 5 || !slices.Equal(d.Warnings(), want) {
		t.Errorf("%+v: %q", c, d.Warnings())
	}
}

func TestDissectDuplicates(t *testing.T) {
	for _, c := range []struct {
		name      string
		v6        bool
		snap      int
		after     time.Duration
		change    func(*Datagram)
		duplicate bool
	}{
		{"routed", false, 999, time.Millisecond, func(d *Datagram) {
			d.Link = Link{Src: [6]byte{2}, Tags: [2]Tag{{0x8100, 7}}}
			d.IP.HopLimit, d.IP.TrafficClass, d.KeepChecksum = 63, 4, true
		}, true},
		{"routed IPv6", true, 999, duplicateWindow, func(d *Datagram) { d.IP.HopLimit, d.KeepChecksum = 63, true }, true},
		{"stamped earlier", false, 999, -time.Millisecond, func(*Datagram) {}, true},
		{"sent again later", true, 999, duplicateWindow + 1, func(*Datagram) {}, false},
		{"another id", false, 999, 0, func(d *Datagram) { d.IP.ID++ }, false},
		{"another port", false, 999, 0, func(d *Datagram) { d.Dst = netip.AddrPortFrom(d.Dst.Addr(), 3) }, false},
		{"another host", true, 999, 0, func(d *Datagram) { d.Dst = netip.AddrPortFrom(d.Dst.Addr().Next(), 2) }, false},
		{"the same id, another payload", false, 999, 0, func(d *Datagram) { d.Payload[99]++ }, false},
		{"another last byte", true, 999, 0, func(d *Datagram) { d.Payload[99]++ }, false},
		{"another byte past the snap length", true, 70, 0, func(d *Datagram) { d.Payload[99]++ }, false},
		{"cut copy", true, 70, 0, func(*Datagram) {}, true},
	} {
		var d Dissector
		datagram := plainDatagram(c.v6, 100)
		see := func(at time.Duration) bool {
			r := ethernetRecord(time.Second+at, datagram.AppendFrame(nil))
			r.Data = r.Data[:min(c.snap, r.Length)]
			return dissectOne(&d, r).Duplicate
		}
		first := see(0)
		c.change(&datagram)
		if second := see(c.after); first || second != c.duplicate {
			t.Errorf("%s: duplicates: %v, %v", c.name, first, second)
		}
	}
}

func TestDuplicatesAreExactInAFullTable(t *testing.T) {
	var r recentPackets
	r.count = 1<<32 - maxRecent // about to wrap
	for i := uint32(0); i < 4*maxRecent; i++ {
		if r.repeats(&ipBody{id: i}, 0) || i >= maxRecent && !r.repeats(&ipBody{id: i - maxRecent + 1}, 0) {
			t.Fatalf("wrong at packet %d", i)
		}
	}
}

func FuzzDissect(f *testing.F) {
	for _, d := range []Datagram{plainDatagram(false, 30), plainDatagram(true, 30)} {
		for _, w := range wrappings(d) {
			f.Add(w.link, w.frame, plainSegment(), uint8(0))
		}
		frame := d.AppendFrame(nil)
		f.Add(uint16(1), fragmentFrame(frame, 1, 0, 16), fragmentFrame(frame, 1, 16, 38), uint8(0))
	}
	f.Fuzz(func(t *testing.T, link uint16, first, second []byte, missing uint8) {
		var d Dissector
		for _, data := range [][]byte{first, second} {
			p := dissectOne(&d, Record{Data: data, Length: len(data) + int(missing), LinkType: link})
			if len(p.Payload) > p.PayloadLength || (p.Transport != NotIP) != p.Src.IsValid() || d.Counts().FragmentsLost < 0 {
				t.Fatalf("%+v, %+v", p, d.Counts())
			}
			var strict Datagram
			if link == 1 && missing == 0 && new(Decoder).Datagram(data, &strict) && (strict.Src != p.Src || !bytes.Equal(strict.Payload, p.Payload)) {
				t.Fatalf("the gateway read %+v, the dissector %+v", strict, p)
			}
		}
	})
}
