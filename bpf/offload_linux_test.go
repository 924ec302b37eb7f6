package bpf

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// sockets are real ends of a flow. The gateway's ports finish checksums in
// software, so the taps see what a wire would carry.
func (r *rig) sockets(w route) (viewer, peer *net.UDPConn) {
	r.ethtool("lan", "tx", "off")
	r.ethtool("wan", "tx", "off")
	check(r, r.SetFlow(w.flow(Answer)))
	return r.listen(r.viewer, net.UDPAddrFromAddrPort(w.viewer)), r.listen(r.peer, net.UDPAddrFromAddrPort(w.peer))
}

func setUDP(t testing.TB, c *net.UDPConn, option, value int) {
	check(t, must(c.SyscallConn()).Control(func(fd uintptr) {
		check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, option, value))
	}))
}

func wantReceived(t testing.TB, c *net.UDPConn, payloads ...[]byte) {
	t.Helper()
	for _, want := range payloads {
		if got := receive(t, c); !bytes.Equal(got, want) {
			t.Fatalf("received %x, want %x", got, want)
		}
	}
}

func wantPieces(t testing.TB, c *net.UDPConn, numbers ...uint64) {
	t.Helper()
	for _, n := range numbers {
		if got := receive(t, c); !bytes.Equal(got, datagram(viewerID, stamped(t, part(n), got))) {
			t.Fatalf("received %x for piece %d", got, n)
		}
	}
}

func bothFamilies(t *testing.T, name string, test func(*testing.T, *rig, route)) {
	for _, w := range []route{plain4, plain6} {
		t.Run(fmt.Sprint(name, w.viewer.Addr()), func(t *testing.T) { test(t, newRig(t, Options{Answer: true}), w) })
	}
}

func TestChecksumsWithOffloadOnAndOff(t *testing.T) {
	bothFamilies(t, "", func(t *testing.T, r *rig, w route) {
		viewer, peer := r.sockets(w)
		r.hold(span(0, 20)...)
		for _, offload := range []string{"on", "off"} {
			r.in(r.viewer, func() { r.ethtool("eth0", "tx", offload) })
			r.alive()
			must(viewer.WriteToUDPAddrPort(datagram(peerID, ack(1), request(0, 9), request(10, 20)), w.peer))
			wantPieces(t, viewer, span(0, 20)...)
			wantReceived(t, peer, datagram(peerID, ack(1), cancel(0, 9), cancel(10, 20)))
			o := r.settle()
			w.wantReplies(t, o.atViewer, span(0, 20)...)
			verifyChecksums(t, o.atPeer[0])

			must(viewer.WriteToUDPAddrPort(datagram(peerID, request(3, 3)), w.peer))
			wantPieces(t, viewer, 3)
			w.wantReplies(t, r.settle().atViewer, 3)
		}
	})
}

// requests are n datagrams of one size and a shorter one, and what becomes of
// them when pieces 0 to n - 1 are held.
func requests(n uint32, last []byte) (sent, passed [][]byte) {
	for i := range n {
		sent = append(sent, datagram(peerID, ack(i), have(i, i), request(i, i)))
		passed = append(passed, datagram(peerID, ack(i), have(i, i), cancel(i, i)))
	}
	return append(sent, last), append(passed, last)
}

func TestSplitsSegmentedRequests(t *testing.T) {
	bothFamilies(t, "", func(t *testing.T, r *rig, w route) {
		viewer, peer := r.sockets(w)
		r.hold(span(0, 62)...)
		for _, last := range [][]byte{datagram(peerID, have(0, 5)), {1}} {
			sent, passed := requests(63, last)
			setUDP(t, viewer, unix.UDP_SEGMENT, len(sent[0]))
			r.alive()
			must(viewer.WriteToUDPAddrPort(slices.Concat(sent...), w.peer))
			wantPieces(t, viewer, span(0, 62)...)
			wantReceived(t, peer, passed...)
			o := r.settle()
			w.wantReplies(t, o.atViewer, span(0, 62)...)
			verifyChecksums(t, o.atPeer...)
			if len(o.atPeer) != len(sent) {
				t.Errorf("%d frames reached the peer, want %d", len(o.atPeer), len(sent))
			}
		}
		if c := r.Counters(); c != (Counters{Split: 2, Answered: 2 * 63}) {
			t.Errorf("counters %+v", c)
		}
	})
}

// A list keeps each datagram's finished checksum; a merge leaves it to a device.
func TestSplitsWhatGROJoined(t *testing.T) {
	t.Parallel()
	for _, feature := range []string{"rx-gro-list", "rx-udp-gro-forwarding"} {
		bothFamilies(t, feature+" ", func(t *testing.T, r *rig, w route) {
			viewer, peer := r.sockets(w)
			r.in(r.viewer, func() { r.ethtool("eth0", "tso", "off", "tx-udp-segmentation", "off") })
			r.ethtool("lan", "gro", "on", feature, "on")
			r.hold(span(0, 9)...)
			sent, passed := requests(10, datagram(peerID, have(0, 5)))
			setUDP(t, viewer, unix.UDP_SEGMENT, len(sent[0]))
			r.alive()
			must(viewer.WriteToUDPAddrPort(slices.Concat(sent...), w.peer))
			wantPieces(t, viewer, span(0, 9)...)
			wantReceived(t, peer, passed...)
			o := r.settle()
			w.wantReplies(t, o.atViewer, span(0, 9)...)
			verifyChecksums(t, o.atPeer...)
			if c := r.Counters(); c.Split == 0 {
				t.Errorf("nothing was joined: %+v", c)
			}
		})
	}
}

func TestCopiesLargeCoalescedPacketsWhole(t *testing.T) {
	bothFamilies(t, "", func(t *testing.T, r *rig, w route) {
		viewer, peer := r.sockets(w)
		for _, c := range []struct {
			from, to *net.UDPConn
			id       uint32
			count    int
		}{{peer, viewer, viewerID, 2}, {peer, viewer, viewerID, 10}, {peer, viewer, viewerID, 50}, {viewer, peer, peerID, 3}, {viewer, peer, peerID, 50}} {
			var sent [][]byte
			for i := range c.count {
				sent = append(sent, datagram(c.id, part(uint64(7*i)).Data))
			}
			setUDP(t, c.from, unix.UDP_SEGMENT, len(sent[0]))
			r.alive()
			must(c.from.WriteTo(slices.Concat(sent...), c.to.LocalAddr()))
			wantReceived(t, c.to, sent...)
			events := r.settle().events
			if len(events) != 1 {
				t.Fatalf("%d events for %d segments", len(events), c.count)
			}
			e := events[0]
			if e.Taken || e.SegmentSize != len(sent[0]) || !bytes.Equal(e.Frame[e.PayloadOffset:][:e.PayloadLen], slices.Concat(sent...)) {
				t.Errorf("%d segments: copied %d bytes in segments of %d", c.count, e.PayloadLen, e.SegmentSize)
			}
		}
	})
}
