package redirect

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
	"slwcache/internal/testenv"
	"slwcache/redirect/internal/store"
)

var viewerLink = capture.Link{Src: [6]byte{2, 0, 0, 0, 0, 1}, Dst: [6]byte{2, 0, 0, 0, 0, 2}}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is a namespace of bridges, each between a viewer's tap and a peer's.
type site struct {
	testing.TB
	*lab.Namespace // nil in a process that was started inside it
}

func newSite(t testing.TB) site {
	testenv.Root(t)
	campus, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	check(t, err)
	t.Cleanup(func() { _ = campus.Close() })
	s := site{t, campus.Gateway}
	s.do(func() error {
		// The peer's tap is to see what we pass on, sound or not.
		for _, tables := range []string{"iptables", "ip6tables"} {
			if err := os.WriteFile("/proc/sys/net/bridge/bridge-nf-call-"+tables, []byte("0"), 0); !errors.Is(err, os.ErrNotExist) {
				check(t, err)
			}
		}
		return nil
	})
	return s
}

func (s site) do(fn func() error) {
	s.Helper()
	if s.Namespace == nil {
		check(s, fn())
		return
	}
	check(s, s.Do(fn))
}

// segment is one bridge, whose port toward the viewer has the segment's name.
type segment struct {
	site
	name         string
	bridge       *netlink.Bridge
	viewer, peer int // packet sockets
}

func (s site) newSegment(name string, mtu int) *segment {
	g := &segment{site: s, name: name}
	g.bridge = &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name + "-bridge", Flags: net.FlagUp}, MulticastSnooping: new(false)}
	s.do(func() error { return netlink.LinkAdd(g.bridge) })
	g.peer = g.newPort(name+"-wan", store.EthernetMTU)
	g.plug(mtu)
	return g
}

func (g *segment) plug(mtu int) {
	g.viewer = g.newPort(g.name, mtu)
	for _, ends := range [][2]int{{g.viewer, g.peer}, {g.peer, g.viewer}} {
		testenv.Eventually(g, "the bridge forwards", func() bool {
			_, _ = unix.Write(ends[0], signal('?'))
			return slices.ContainsFunc(readFrames(ends[1], 0), isSignal('?'))
		})
	}
}

func (g *segment) unplug() {
	g.do(func() error {
		link, err := netlink.LinkByName(g.name)
		if err != nil {
			return err
		}
		return netlink.LinkDel(link)
	})
}

func (g *segment) newPort(name string, mtu int) (tap int) {
	g.do(func() error {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.MTU, veth.MasterIndex, veth.Flags = name, name+"-end", mtu, g.bridge.Index, net.FlagUp
		if err := netlink.LinkAdd(veth); err != nil {
			return err
		}
		end, err := netlink.LinkByName(veth.PeerName)
		if err != nil {
			return err
		}
		tap, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		g.Cleanup(func() { _ = unix.Close(tap) })
		return errors.Join(netlink.LinkSetUp(end), netlink.LinkSetLearning(veth, false),
			unix.SetsockoptInt(tap, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(tap, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(tap, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
			unix.Bind(tap, &unix.SockaddrLinklayer{Ifindex: end.Attrs().Index, Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})}))
	})
	return tap
}

// signal is a broadcast of an experimental type.
func signal(b byte) []byte {
	return append(bytes.Repeat([]byte{0xff}, 6), 2, 0, 0, 0, 0, 9, 0x88, 0xb5, b)
}

func isSignal(b byte) func([]byte) bool {
	return func(frame []byte) bool { return bytes.Equal(frame, signal(b)) }
}

// readFrames returns what has come to a tap, with outer tags put back.
func readFrames(tap int, wait time.Duration) (frames [][]byte) {
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(tap), Events: unix.POLLIN}}, int(wait.Milliseconds()))
	buf, oob := make([]byte, 2048), make([]byte, 64)
	for {
		n, _, _, _, err := unix.Recvmsg(tap, buf, oob, unix.MSG_DONTWAIT)
		if err != nil {
			return frames
		}
		var tag []byte
		if aux := (*unix.TpacketAuxdata)(unsafe.Pointer(&oob[unix.CmsgLen(0)])); aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
			tag = binary.BigEndian.AppendUint32(nil, uint32(aux.Vlan_tpid)<<16|uint32(aux.Vlan_tci))
		}
		frames = append(frames, slices.Concat(buf[:12], tag, buf[12:n]))
	}
}

// chase sends a signal across, and returns the unicast frames that came before it.
func (g *segment) chase(from, to int) (frames [][]byte) {
	_, err := unix.Write(from, signal('!'))
	check(g, err)
	testenv.Eventually(g, "the signal has crossed", func() bool {
		frames = append(frames, readFrames(to, time.Second)...)
		return slices.ContainsFunc(frames, isSignal('!'))
	})
	return slices.DeleteFunc(frames, func(f []byte) bool { return f[0]&1 != 0 })
}

// stepped is a driver that works only when told to, so that no timer runs.
type stepped struct {
	*driver
	site
}

func (s site) newStepped(datapath string, cfg Config, names ...string) stepped {
	cfg.Memory, cfg.MaxFlows = 8<<20, 64
	d := stepped{site: s}
	s.do(func() (err error) {
		d.driver, _, err = newDriver(names[0], datapath, cfg.withDefaults())
		return err
	})
	s.Cleanup(func() { check(s, d.close()) })
	check(s, d.setInterfaces(names))
	return d
}

func (d stepped) look() {
	d.path.Watch()
	d.follow()
}

// outcome is all that a frame brought about on its segment.
type outcome struct {
	atViewer, atPeer [][]byte
}

// play sends a frame, if there is one, and lets the engine deal with it.
func (d stepped) play(g *segment, tap int, frame []byte) (o outcome) {
	d.path.BeatAhead()
	if frame != nil {
		_, _ = unix.Write(tap, frame) // one over the MTU is lost
	}
	for range 2 {
		o.atPeer = append(o.atPeer, g.chase(g.viewer, g.peer)...)
		o.atViewer = append(o.atViewer, g.chase(g.peer, g.viewer)...)
		d.path.Drain(d.handle)
		d.path.Flush()
	}
	return o
}

// wired is a pair whose datagrams cross a segment.
type wired struct {
	*pair
	d    stepped
	g    *segment
	link capture.Link
}

// wire makes a pair with the same addresses and channel ids as every other.
func (d stepped) wire(t *testing.T, g *segment, source *ppspp.Publisher) *wired {
	return &wired{pair: (&rig{TB: t}).strangers(source), d: d, g: g, link: viewerLink}
}

func (w *wired) up(payload []byte) []byte {
	return (&capture.Datagram{Link: w.link, Src: w.viewer, Dst: w.peer, Payload: payload}).AppendFrame(nil)
}

func (w *wired) down(payload []byte) []byte {
	return (&capture.Datagram{Link: w.link.Reverse(), Src: w.peer, Dst: w.viewer, Payload: payload}).AppendFrame(nil)
}

// shake opens the flow, with a peer that has pieces 0 to 31.
func (w *wired) shake() *wired {
	w.d.play(w.g, w.g.viewer, w.up(w.source.Hello(w.viewerID, true).Append([]byte{0, 0, 0, 0})))
	w.d.play(w.g, w.g.peer, w.down(datagram(w.viewerID, w.source.Hello(w.peerID, false).Append(nil), w.msg(ppspp.Have, 0, 31))))
	return w
}

// note keeps an outcome for the pair's checks.
func (w *wired) note(o outcome) *pair {
	for list, frames := range map[*[]capture.Datagram][][]byte{&w.toViewer: o.atViewer, &w.toPeer: o.atPeer} {
		for _, frame := range frames {
			var d capture.Datagram
			if !new(capture.Decoder).Datagram(frame, &d) || d.Damaged() || d.Link != w.link && d.Link != w.link.Reverse() {
				w.Fatalf("a bad frame: %x", frame)
			}
			*list = append(*list, d)
		}
	}
	return w.pair
}

func (w *wired) asks(first, last uint64) *pair {
	return w.note(w.d.play(w.g, w.g.viewer, w.up(datagram(w.peerID, w.msg(ppspp.Request, first, last)))))
}

func (w *wired) waits() *pair { return w.note(w.d.play(w.g, 0, nil)) }

func (w *wired) peerDelivers(first, last uint64) {
	for n := first; n <= last; n++ {
		for _, part := range w.reply(n) {
			w.d.play(w.g, w.g.peer, w.down(datagram(w.viewerID, part)))
		}
	}
}

func (w *wired) fetchesUpTo(last uint64) *wired {
	w.Helper()
	w.asks(0, last).gets().upstream(fmt.Sprintf("REQUEST 0-%d", last))
	w.peerDelivers(0, last)
	return w
}
