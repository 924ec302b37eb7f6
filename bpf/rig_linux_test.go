package bpf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"slwcache/internal/testenv"
)

// rig is a viewer, a bridging gateway and a peer, each in its own namespace.
// The test's thread stays in the gateway's, and on one core, so that all
// frames go through one queue in order.
type rig struct {
	testing.TB
	*Path
	gateway      netns.NsHandle
	viewer, peer *host
}

// host is a namespace whose interface eth0 is tapped by a packet socket.
type host struct {
	ns  netns.NsHandle
	tap int
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// newNetwork leaves Path nil.
func newNetwork(t testing.TB) *rig {
	testenv.Root(t)
	runtime.LockOSThread() // for good: the thread ends with the test
	var cores unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &cores))
	for core := 0; cores.Count() > 1; core++ {
		cores.Clear(core)
	}
	check(t, unix.SchedSetaffinity(0, &cores))

	r := &rig{TB: t}
	r.gateway = r.newNamespace()
	check(t, netlink.LinkSetUp(must(netlink.LinkByName("lo"))))
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0", Flags: net.FlagUp}}
	check(t, netlink.LinkAdd(bridge))
	r.viewer, r.peer = r.newHost("lan", viewerMAC, bridge), r.newHost("wan", peerMAC, bridge)
	r.awaitLinks()
	return r
}

func newRig(t testing.TB, o Options) *rig {
	r := newNetwork(t)
	r.start(o)
	return r
}

func (r *rig) start(o Options) {
	if o.Memory == 0 {
		o.Memory = 1 << 20
	}
	if o.MaxFlows == 0 {
		o.MaxFlows = 16
	}
	p, err := Open("lan", o)
	check(r, err)
	r.Path = p
	r.Cleanup(func() { check(r, p.Close()) })
	r.alive()
}

// alive gives a test on a busy machine over a second.
func (r *rig) alive() { r.BeatAhead() }

func (r *rig) newNamespace() netns.NsHandle {
	ns := must(netns.New())
	r.Cleanup(func() { _ = ns.Close() })
	return ns
}

func (r *rig) newHost(port string, mac net.HardwareAddr, bridge *netlink.Bridge) *host {
	h := &host{ns: r.newNamespace()}
	check(r, netns.Set(r.gateway))
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.MasterIndex, veth.Flags = port, bridge.Index, net.FlagUp
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = "eth0", mac, netlink.NsFd(h.ns)
	if port == "lan" {
		veth.Index = lanIndex
	}
	check(r, netlink.LinkAdd(veth))
	r.in(h, func() {
		eth := must(netlink.LinkByName("eth0"))
		check(r, netlink.LinkSetUp(eth))
		h.tap = must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0))
		r.Cleanup(func() { _ = unix.Close(h.tap) })
		check(r, unix.SetsockoptInt(h.tap, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1))
		check(r, unix.SetsockoptInt(h.tap, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
		check(r, unix.SetsockoptInt(h.tap, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20))
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		check(r, unix.Bind(h.tap, &unix.SockaddrLinklayer{Ifindex: eth.Attrs().Index, Protocol: all}))
	})
	return h
}

func (r *rig) in(h *host, fn func()) {
	check(r, netns.Set(h.ns))
	fn()
	check(r, netns.Set(r.gateway))
}

// awaitLinks waits until the bridge forwards both ways.
func (r *rig) awaitLinks() {
	for _, ends := range [][2]*host{{r.viewer, r.peer}, {r.peer, r.viewer}} {
		testenv.Eventually(r, "the bridge forwards", func() (through bool) {
			_, _ = unix.Write(ends[0].tap, signal('?'))
			for f := ends[1].next(0); f != nil; f = ends[1].next(0) {
				through = through || bytes.Equal(f, signal('?'))
			}
			return through
		})
	}
}

// signal is a broadcast of an experimental type.
func signal(b byte) []byte {
	return append(bytes.Repeat([]byte{0xff}, 6), 2, 0, 0, 0, 0, 9, 0x88, 0xb5, b)
}

// next returns a frame with its outer tag put back, or nil.
func (h *host) next(wait time.Duration) []byte {
	var buf [70000]byte
	var oob [64]byte
	for {
		_, err := unix.Poll([]unix.PollFd{{Fd: int32(h.tap), Events: unix.POLLIN}}, int(wait.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			break
		}
	}
	n, _, _, _, err := unix.Recvmsg(h.tap, buf[:], oob[:], unix.MSG_DONTWAIT)
	if err != nil {
		return nil
	}
	frame := bytes.Clone(buf[:n])
	if aux := (*unix.TpacketAuxdata)(unsafe.Pointer(&oob[unix.CmsgLen(0)])); aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		return withTag(frame, Tag{Type: aux.Vlan_tpid, Control: aux.Vlan_tci})
	}
	return frame
}

func withTag(frame []byte, tag Tag) []byte {
	if tag.Type == 0 {
		return bytes.Clone(frame)
	}
	return slices.Concat(frame[:12], binary.BigEndian.AppendUint32(nil, uint32(tag.Type)<<16|uint32(tag.Control)), frame[12:])
}

// outcome is all that followed from what a test sent.
type outcome struct {
	atViewer, atPeer [][]byte // UDP frames
	events           []Event  // with the outer tag in Frame
}

// settle chases signals through the gateway until nothing can be under way.
func (r *rig) settle() (o outcome) {
	r.Helper()
	for range 2 {
		o.atPeer = append(o.atPeer, r.until(r.viewer, r.peer)...)
		o.atViewer = append(o.atViewer, r.until(r.peer, r.viewer)...)
	}
	o.events = r.events()
	return o
}

func (r *rig) until(from, to *host) (frames [][]byte) {
	must(unix.Write(from.tap, signal('!')))
	for {
		switch f := to.next(testenv.Patience); {
		case f == nil:
			r.Fatal("the gateway passes nothing")
		case bytes.Equal(f, signal('!')):
			return frames
		case isUDP(f):
			frames = append(frames, f)
		}
	}
}

func (r *rig) events() (events []Event) {
	for r.parts != nil && !r.ring.empty() {
		check(r, r.Read(func(e *Event) {
			c := *e
			c.Frame = withTag(e.Frame, e.Tag)
			c.PayloadOffset += len(c.Frame) - len(e.Frame)
			events = append(events, c)
		}))
	}
	return events
}

func (r *rig) send(from *host, frame []byte) outcome {
	r.Helper()
	r.alive()
	must(unix.Write(from.tap, frame))
	return r.settle()
}

// listen gives a host an address and a real socket on it.
func (r *rig) listen(h *host, at *net.UDPAddr) (c *net.UDPConn) {
	r.in(h, func() {
		bits := 8 * len(at.IP)
		address := &netlink.Addr{IPNet: &net.IPNet{IP: at.IP, Mask: net.CIDRMask(bits/2, bits)}, Flags: unix.IFA_F_NODAD}
		eth := must(netlink.LinkByName("eth0"))
		check(r, netlink.AddrAdd(eth, address))
		other, mac := slices.Clone(at.IP), peerMAC
		other[len(other)-1] ^= 3 // hosts 1 and 2
		if h == r.peer {
			mac = viewerMAC
		}
		check(r, netlink.NeighAdd(&netlink.Neigh{LinkIndex: eth.Attrs().Index, IP: other, HardwareAddr: mac, State: netlink.NUD_PERMANENT}))
		// The kernel adds an IPv6 address's local route a moment later, and until then drops what comes to it.
		testenv.Eventually(r, "the address is local", func() bool {
			routes, err := netlink.RouteGet(at.IP)
			return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
		})
		c = must(net.ListenUDP("udp", at))
	})
	r.Cleanup(func() { _ = c.Close() })
	check(r, c.SetReadBuffer(1<<20))
	return c
}

func receive(t testing.TB, c *net.UDPConn) []byte {
	t.Helper()
	check(t, c.SetReadDeadline(time.Now().Add(testenv.Patience)))
	buf := make([]byte, 2048)
	n, err := c.Read(buf)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("no datagram reached the socket")
	}
	check(t, err)
	return buf[:n]
}

// ethtool sets features of an interface in the thread's namespace.
func (r *rig) ethtool(iface string, settings ...string) {
	cmd := exec.Command(testenv.Program(r, "ethtool"), append([]string{"-K", iface}, settings...)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		r.Fatalf("%v: %v: %s", cmd, err, out)
	}
}

// arrivingOn is the start of a struct __sk_buff, up to its ifindex.
func arrivingOn(index int) [11]uint32 { return [11]uint32{10: uint32(index)} }
