package capture

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// fragmentFrame returns bytes from..to of an untagged frame's IP payload as a fragment.
func fragmentFrame(frame []byte, id uint16, from, to int) []byte {
	be, more := binary.BigEndian, uint16(0)
	if frame[14]>>4 == 4 {
		if 34+to < len(frame) {
			more = 0x2000
		}
		out := slices.Concat(frame[:34], frame[34+from:34+to])
		be.PutUint16(out[16:], uint16(20+to-from))
		be.PutUint32(out[18:], uint32(id)<<16|uint32(more|uint16(from/8)))
		return out
	}
	if 54+to < len(frame) {
		more = 1
	}
	header := be.AppendUint32(be.AppendUint16([]byte{frame[20], 0}, uint16(from)|more), uint32(id))
	out := slices.Concat(frame[:54], header, frame[54+from:54+to])
	be.PutUint16(out[18:], uint16(8+to-from))
	out[20] = 44
	return out
}

func TestFragmentsInAnyOrderAndRecordedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		step := 8 * rapid.IntRange(64, 185).Draw(t, "step")
		want := plainDatagram(rapid.Bool().Draw(t, "v6"), rapid.IntRange(step, 65000).Draw(t, "size"))
		frame, size, snap := want.AppendFrame(nil), udpHeader+len(want.Payload), rapid.SampledFrom([]int{96, 9999}).Draw(t, "snap")
		var parts [][]byte
		for from := 0; from < size; from += step {
			parts = append(parts, fragmentFrame(frame, 7, from, min(from+step, size)))
		}
		captured := len(want.Payload)
		if snap < len(parts[0]) {
			captured = snap - (len(parts[0]) - step) - udpHeader
		}
		var d Dissector
		earlier := 0
		for i, part := range rapid.Permutation(parts).Draw(t, "order") {
			r := Record{Data: part[:min(snap, len(part))], Length: len(part), LinkType: 1}
			p := dissectOne(&d, r)
			if last := i == len(parts)-1; p.Fragment == last || last && (p.Src != want.Src || p.Fragments != i || p.FragmentBytes != earlier ||
				p.PayloadLength != len(want.Payload) || !bytes.Equal(p.Payload, want.Payload[:captured])) {
				t.Fatalf("part %d: %+v", i, p)
			}
			p = dissectOne(&d, r)
			if !p.Duplicate || !p.Fragment || new(Decoder).Datagram(part, new(Datagram)) {
				t.Fatalf("part %d again: %+v", i, p)
			}
			earlier += len(part)
		}
		if c := d.Counts(); c.FragmentsLost != 0 || c.Reassembled != 1 || c.Duplicates != int64(len(parts)) {
			t.Fatalf("%+v", c)
		}
	})
}

func TestFragmentsThatMustNotBeJoined(t *testing.T) {
	d := plainDatagram(false, 40)
	summed := d.AppendFrame(nil)
	d.KeepChecksum = true // none, so that only the rules for overlaps stand guard
	a := d.AppendFrame(nil)
	d.Payload = bytes.Repeat([]byte{9}, 40)
	b, tcp, otherTCP := d.AppendFrame(nil), plainSegment(), plainSegment()
	otherTCP[70]++
	part := func(frame []byte, from, to int) []byte { return fragmentFrame(frame, 1, from, to) }
	crowd := [][]byte{part(a, 0, 16)}
	for id := range uint16(maxAssemblies) {
		crowd = append(crowd, fragmentFrame(a, 2+id, 0, 16))
	}
	for name, c := range map[string]struct {
		parts  [][]byte
		gap    time.Duration
		joined bool
	}{
		"an exact copy":      {[][]byte{part(a, 0, 16), part(a, 0, 16), part(a, 16, 48)}, time.Second, true},
		"TCP":                {[][]byte{part(tcp, 0, 16), part(tcp, 16, 37)}, 0, true},
		"other bytes":        {[][]byte{part(a, 0, 16), part(b, 0, 16), part(a, 16, 48)}, 0, false},
		"overlap and a hole": {[][]byte{part(a, 0, 16), part(b, 8, 24), part(a, 32, 48)}, 0, false},
		"past the end":       {[][]byte{part(a, 32, 40), part(a[:66], 16, 32), part(a, 0, 8)}, 0, false},
		"a reused id":        {[][]byte{part(summed, 0, 16), part(b, 16, 48)}, 0, false},
		"a reused id in TCP": {[][]byte{part(tcp, 0, 16), part(otherTCP, 16, 37)}, 0, false},
		"too late":           {[][]byte{part(a, 0, 16), part(a, 16, 48)}, fragmentTimeout + 1, false},
		"crowded out":        {append(crowd, part(a, 16, 48)), 0, false},
	} {
		var d Dissector
		var p Packet
		for i, frame := range c.parts {
			p = dissectOne(&d, ethernetRecord(time.Duration(i)*c.gap, frame))
		}
		lost := d.Counts().FragmentsLost
		if p.Fragment == c.joined || c.joined && lost != 0 || !c.joined && (p.Payload != nil || lost != int64(len(c.parts))) || len(d.fragments.pending) > maxAssemblies {
			t.Errorf("%s: %+v, %d lost", name, p, lost)
		}
	}
}
