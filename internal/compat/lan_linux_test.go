package compat

import (
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/internal/testenv"
)

// testLAN surveys a gateway with every front, in a network namespace of its own.
func testLAN(t *testing.T, p program) {
	testenv.Root(t)
	runtime.LockOSThread() // never unlocked: the thread and its namespace end with the test
	must(t, unix.Unshare(unix.CLONE_NEWNET))
	mac, peer := net.HardwareAddr{2, 0, 0, 0, 0, 1}, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 9), Port: 6778}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "lan0", HardwareAddr: mac, TxQLen: -1}, PeerName: "viewer0"}))
	for _, name := range []string{"lo", "lan0", "viewer0"} {
		must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}))
	}
	viewer, err := netlink.LinkByName("viewer0")
	must(t, err)
	must(t, netlink.AddrAdd(viewer, &netlink.Addr{IPNet: &net.IPNet{IP: net.IPv4(192, 0, 2, 2), Mask: net.CIDRMask(24, 32)}}))
	must(t, netlink.NeighAdd(&netlink.Neigh{LinkIndex: viewer.Attrs().Index, State: netlink.NUD_PERMANENT, IP: peer.IP, HardwareAddr: mac}))

	g := startGateway(t, p, "--lan lan0")
	conn, err := net.DialUDP("udp", nil, peer)
	must(t, err)
	defer conn.Close()
	testenv.Eventually(t, "a flow without a handshake is passed", func() bool {
		_, err := conn.Write([]byte{0, 0, 0, 7, 8, 0, 0, 0, 1, 0, 0, 0, 1}) // a REQUEST for piece 1
		must(t, err)
		_, _, metrics := ask(t, g.Admin, "GET /metrics", "")
		return strings.Contains(metrics, "slwcache_passed_flows_total{")
	})
	found := g.survey(t)
	addJSON(t, found, "observe:", p.run(t, "observe --lan lan0 --duration 10ms --memory 1MiB --json"))
	hold(t, "lan.txt", found)
}
