package capture_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

var liveViewer, liveSource = lab.ViewerAddr(false, 0), lab.SourceAddr(false, 0)

func liveCheck(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// liveCampus returns a campus, and the socket of its one viewer.
func liveCampus(t *testing.T) (*lab.Campus, *net.UDPConn) {
	t.Helper()
	testenv.Root(t)
	t.Parallel()
	c, err := lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 1})
	liveCheck(t, err)
	t.Cleanup(func() { c.Close() })
	conn, err := c.LAN.ListenUDP(liveViewer)
	liveCheck(t, err)
	t.Cleanup(func() { conn.Close() })
	return c, conn
}

func listenIn(t *testing.T, ns *lab.Namespace, name string) (live *capture.Live) {
	t.Helper()
	liveCheck(t, ns.Do(func() (err error) {
		live, err = capture.Listen(name)
		return err
	}))
	t.Cleanup(func() { live.Close() })
	return live
}

func onLink(t *testing.T, ns *lab.Namespace, name string, do func(netlink.Link) error) {
	t.Helper()
	liveCheck(t, ns.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		return do(link)
	}))
}

func sendTo(t *testing.T, conn *net.UDPConn, to netip.AddrPort, payload []byte) {
	t.Helper()
	_, err := conn.WriteToUDPAddrPort(payload, to)
	liveCheck(t, err)
}

// viewerDatagrams reads to the end, and returns what came from the viewer's port.
func viewerDatagrams(t *testing.T, live *capture.Live) (all []capture.Datagram) {
	t.Helper()
	var dissector capture.Dissector
	for {
		var r capture.Record
		var p capture.Packet
		err := live.Next(&r)
		if errors.Is(err, io.EOF) {
			return all
		}
		liveCheck(t, err)
		if r.Length != len(r.Data) || time.Since(time.Unix(0, int64(r.Time))).Abs() > time.Hour {
			t.Fatalf("got %d bytes of %d, at %v", len(r.Data), r.Length, r.Time)
		}
		dissector.Dissect(&r, &p)
		if p.Transport == capture.UDP && p.Src.Port() == liveViewer.Port() {
			p.Payload = bytes.Clone(p.Payload)
			all = append(all, p.Datagram)
		}
	}
}

func TestLiveSplitsJoinedDatagramsOnEachKindOfLink(t *testing.T) {
	tunnelPeer := netip.MustParseAddrPort("192.0.2.2:9")
	for name, to := range map[string]netip.AddrPort{lab.HostInterface: liveSource, "lo": liveViewer, "tun0": tunnelPeer} {
		t.Run(name, func(t *testing.T) {
			c, conn := liveCampus(t)
			if to == tunnelPeer {
				addTunnel(t, c.LAN, name)
			}
			live := listenIn(t, c.LAN, name)
			const segment, segments = 1100, 58
			raw, err := conn.SyscallConn()
			liveCheck(t, err)
			liveCheck(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, segment) }))
			liveCheck(t, err)
			payload := make([]byte, segment*segments-7)
			for i := range payload {
				payload[i] = byte(i % 251)
			}
			sendTo(t, conn, to, payload)
			live.Stop()
			got := viewerDatagrams(t, live)
			if len(got) == 1 && live.Counts().Unsplit == 1 {
				testenv.Lack(t, "needs Linux 6.4")
			}
			if len(got) != segments {
				t.Fatalf("got %d datagrams, want %d", len(got), segments)
			}
			for i, d := range got {
				if d.Dst != to || !bytes.Equal(d.Payload, payload[i*segment:min((i+1)*segment, len(payload))]) {
					t.Fatalf("datagram %d has %d wrong bytes, for %v", i, len(d.Payload), d.Dst)
				}
			}
		})
	}
}

func addTunnel(t *testing.T, ns *lab.Namespace, name string) {
	t.Helper()
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TUN, NonPersist: true, Queues: 1}
	if err := ns.Do(func() error { return netlink.LinkAdd(tun) }); err != nil {
		testenv.Lack(t, "needs a tun device: "+err.Error())
	}
	t.Cleanup(func() { tun.Fds[0].Close() })
	addr, err := netlink.ParseAddr("192.0.2.1/24")
	liveCheck(t, err)
	onLink(t, ns, name, func(l netlink.Link) error { return errors.Join(netlink.AddrAdd(l, addr), netlink.LinkSetUp(l)) })
}

func TestLiveOnAMirrorPortKeepsTagsAndLeavesNoTrace(t *testing.T) {
	c, _ := liveCampus(t)
	promiscuity := func() (n int) {
		onLink(t, c.Gateway, lab.LANInterface, func(l netlink.Link) error { n = l.Attrs().Promisc; return nil })
		return n
	}
	live := listenIn(t, c.Gateway, lab.LANInterface)
	// The kernel moves the outer tag of an arriving frame into its metadata.
	link := capture.Link{Dst: [6]byte{2, 5: 77}, Tags: [2]capture.Tag{{Type: 0x8100, Control: 42}, {Type: 0x8100, Control: 7}}}
	sent := capture.Datagram{Link: link, Src: liveViewer, Dst: liveSource, Payload: bytes.Repeat([]byte("x"), 99)}
	onLink(t, c.LAN, lab.HostInterface, func(l netlink.Link) error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		return unix.Sendto(fd, sent.AppendFrame(nil), 0, &unix.SockaddrLinklayer{Ifindex: l.Attrs().Index})
	})
	watchdog := time.AfterFunc(testenv.Patience, live.Stop)
	defer watchdog.Stop()
	for r := (capture.Record{}); !bytes.Equal(r.Data, sent.AppendFrame(nil)); {
		liveCheck(t, live.Next(&r))
	}
	during := promiscuity()
	go live.Close()
	viewerDatagrams(t, live)
	if after := promiscuity(); during != 1 || after != 0 || live.Err() != nil {
		t.Errorf("promiscuity was %d and is %d; %v", during, after, live.Err())
	}
}

func TestLiveCountsEveryPacketAsReadOrDropped(t *testing.T) {
	c, conn := liveCampus(t)
	live := listenIn(t, c.LAN, "lo")
	const sent = 1000 // nearly twice the ring
	for range sent {
		sendTo(t, conn, liveViewer, make([]byte, 60000))
	}
	live.Stop()
	got := uint64(len(viewerDatagrams(t, live)))
	liveCheck(t, live.Close())
	if n := live.Counts(); got == 0 || n.Dropped == 0 || got+n.Dropped != sent || n.Packets != got {
		t.Errorf("read %d of %d; %+v", got, sent, n)
	}
}

func TestLiveEndsWithItsInterface(t *testing.T) {
	for name, end := range map[string]func(netlink.Link) error{"down": netlink.LinkSetDown, "away": netlink.LinkDel} {
		t.Run(name, func(t *testing.T) {
			c, conn := liveCampus(t)
			live := listenIn(t, c.LAN, lab.HostInterface)
			sendTo(t, conn, liveSource, []byte("last words"))
			onLink(t, c.LAN, lab.HostInterface, end)
			if got := viewerDatagrams(t, live); len(got) != 1 || live.Err() == nil {
				t.Errorf("got %d datagrams, and the error %v", len(got), live.Err())
			}
			err := c.LAN.Do(func() error { _, err := capture.Listen(lab.HostInterface); return err })
			if want := map[string]string{"down": "is down", "away": "no such interface"}[name]; err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}
