package redirect

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/store"
	"slwcache/redirect/internal/track"
)

// The bits of a trial's shape. The lowest two choose the addressing.
const (
	overIPv6 = 4 << iota
	oneTag
	secondTag
	mendChecksums // after the frame is spoilt
)

// trial is what both data paths are sent, once they hold pieces 2 to 5.
type trial struct {
	shape         uint8
	first, second []byte // a viewer's messages
	spoil         []byte // pairs of an offset in the first frame and bits to flip
}

// FuzzKernelAgainstUserSpace sends the same frames through the eBPF program that
// answers and through the user-space path. Viewer and peer must get the same.
func FuzzKernelAgainstUserSpace(f *testing.F) {
	s := newSite(f)
	kernelLAN, userLAN := s.newSegment("kernel", store.EthernetMTU), s.newSegment("user", store.EthernetMTU)
	kernel, user := s.newStepped("kernel", Config{}, "kernel"), s.newStepped("user", Config{}, "user")
	var sources []*ppspp.Publisher
	for i, addressing := range []uint8{ppspp.Chunks32, ppspp.Chunks64, ppspp.Bins32, ppspp.Bins64} {
		sources = append(sources, liveSource(f, ppspp.LiveConfig{Libswift: i%2 == 0, Addressing: addressing}, 0))
		seedTrials(f, uint8(i), sources[i].Params().Format)
	}
	f.Fuzz(func(t *testing.T, shape uint8, first, second, spoil []byte) {
		c := trial{shape, first, second, spoil}
		kernelLAN.TB, userLAN.TB = t, t
		w := kernel.wire(t, kernelLAN, sources[shape%4])
		sent, got := c.playOn(w)
		_, want := c.playOn(user.wire(t, userLAN, sources[shape%4]))
		for i := range got {
			replies, oracle := w.unstamped(got[i].atViewer), w.unstamped(want[i].atViewer)
			if !slices.EqualFunc(replies, oracle, bytes.Equal) {
				t.Fatalf("frame %d, %x: the viewer got %d replies from the kernel\n%.80x\nand %d from user space\n%.80x", i, sent[i], len(replies), replies, len(oracle), oracle)
			}
			if !slices.EqualFunc(got[i].atPeer, want[i].atPeer, sameDatagram) {
				t.Fatalf("frame %d, %x: the peer got through the kernel\n%x\nand through user space\n%x", i, sent[i], got[i].atPeer, want[i].atPeer)
			}
		}
	})
}

func seedTrials(f *testing.F, shape uint8, format ppspp.Format) {
	ranged := func(kind ppspp.Type, first, last uint64) []byte {
		return format.Append(nil, ppspp.Message{Type: kind, Range: ppspp.Range{First: first, Last: last}})
	}
	hit, partly := ranged(ppspp.Request, 2, 3), ranged(ppspp.Request, 0, 7)
	chatter := slices.Concat(ranged(ppspp.Ack, 2, 2), ranged(ppspp.Have, 4, 5), []byte{byte(ppspp.PexReq)}, ranged(ppspp.Cancel, 6, 7))
	f.Add(shape, hit, partly, []byte{})
	f.Add(shape|overIPv6|oneTag, slices.Concat(chatter, hit, partly), hit[:len(hit)-1], []byte{})
	f.Add(shape|oneTag|secondTag, ranged(ppspp.Request, 0, 511), bytes.Repeat(hit, 65), []byte{})
	f.Add(shape|mendChecksums, hit, slices.Concat(hit, []byte{byte(ppspp.Handshake), 0, 0, 0, 0, 0xff}), []byte{15, 0xb8, 22, 1})
	f.Add(shape, partly, slices.Concat(ranged(ppspp.Data, 1, 1), make([]byte, 1024), hit), []byte{20, 0x20})
	f.Add(shape, slices.Concat(hit, hit), slices.Concat(hit, ranged(ppspp.Cancel, 2, 3), ranged(ppspp.Ack, 2, 3), hit), []byte{40, 1}) // a wrong checksum
	f.Add(shape|overIPv6, slices.Concat(ranged(ppspp.Request, 128, 255), hit), bytes.Repeat(partly, 64), []byte{})
	f.Add(shape, slices.Concat(partly, partly, ranged(ppspp.Cancel, 0, 7)), slices.Concat(partly, chatter, ranged(ppspp.Request, 0, 255), hit), []byte{})
}

// playOn starts from an empty engine, and returns the frames and what came of each.
func (c trial) playOn(w *wired) (sent [][]byte, outcomes []outcome) {
	w.d.closeLAN(w.d.ports[0])
	e := w.d.engine
	for s := range e.swarms.All() {
		e.swarms.Close(s)
	}
	e.flows = track.New(e.flows.Config)
	w.d.play(w.g, 0, nil)

	if c.shape&overIPv6 != 0 {
		w.viewer, w.peer = netip.MustParseAddrPort("[2001:db8:1::7]:7001"), netip.MustParseAddrPort("[2001:db8:2::7]:7000")
	}
	if c.shape&oneTag != 0 {
		w.link.Tags[0] = capture.Tag{Type: 0x8100, Control: 0xa00a}
		if c.shape&secondTag != 0 {
			w.link.Tags[1] = capture.Tag{Type: 0x8100, Control: 7}
		}
	}
	w.shake().asks(2, 5)
	w.peerDelivers(2, 5)
	if e.store.Slots.Used() == 0 {
		w.Fatal("the pieces were not stored")
	}
	sent = [][]byte{c.spoilt(w.up(datagram(w.peerID, c.first))), w.up(datagram(w.peerID, c.second))}
	for _, frame := range sent {
		outcomes = append(outcomes, w.d.play(w.g, w.g.viewer, frame))
	}
	return sent, outcomes
}

func (c trial) spoilt(frame []byte) []byte {
	for pair := range slices.Chunk(c.spoil[:len(c.spoil)&^1], 2) {
		frame[int(pair[0])%len(frame)] ^= pair[1]
	}
	var d capture.Datagram
	if c.shape&mendChecksums != 0 && new(capture.Decoder).Datagram(frame, &d) {
		return d.AppendFrame(nil)
	}
	return frame
}

// unstamped checks replies' checksums, and clears their send times.
func (w *wired) unstamped(frames [][]byte) (cleared [][]byte) {
	for _, frame := range frames {
		var d capture.Datagram
		if !new(capture.Decoder).Datagram(frame, &d) || !bytes.Equal(d.AppendFrame(nil), frame) {
			w.Fatalf("a reply with a bad header: %x", frame)
		}
		for _, m := range w.parse(d.Payload, w.viewerID) {
			if m.Type == ppspp.Data {
				clear(m.Raw[len(m.Raw)-len(m.Body)-binary.Size(m.Time):][:binary.Size(m.Time)])
			}
		}
		cleared = append(cleared, d.AppendFrame(nil))
	}
	return cleared
}

// sameDatagram overlooks padding, and which form a good UDP checksum has.
func sameDatagram(a, b []byte) bool {
	var x, y capture.Datagram
	if !new(capture.Decoder).Datagram(a, &x) || !new(capture.Decoder).Datagram(b, &y) {
		return bytes.Equal(a, b)
	}
	return x.Damaged() == y.Damaged() && bytes.Equal(x.AppendFrame(nil), y.AppendFrame(nil))
}
