package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/internal/pause"
)

// NewCampus builds a campus, and returns once packets cross it.
func NewCampus(cfg CampusConfig) (*Campus, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	c := &Campus{cfg: cfg}
	if err := c.build(cfg); err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %w", errNoNamespaces, err), c.Close())
	}
	return c, nil
}

func newNamespaces(cfg CampusConfig, into ...**Namespace) (err error) {
	for _, n := range into {
		if *n, err = newNamespace(); err != nil {
			return err
		}
		if err := (*n).Do(func() error { return prepare(cfg) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *Campus) build(cfg CampusConfig) error {
	if err := newNamespaces(cfg, &c.LAN, &c.Gateway, &c.WAN); err != nil {
		return err
	}
	if err := c.Gateway.Do(func() error { return c.buildGateway(cfg) }); err != nil {
		return fmt.Errorf("gateway: %w", err)
	}
	if err := c.LAN.Do(func() error { return buildHosts(cfg, inside) }); err != nil {
		return fmt.Errorf("LAN: %w", err)
	}
	if err := c.WAN.Do(func() error { return buildHosts(cfg, outside) }); err != nil {
		return fmt.Errorf("WAN: %w", err)
	}
	return c.awaitPath(cfg.IPv6, 0)
}

// prepare readies a namespace before it has links.
func prepare(cfg CampusConfig) error {
	if cfg.IPv6 {
		if err := errors.Join(sysctl("ipv6/conf/default/disable_ipv6", "0"), sysctl("ipv6/conf/default/accept_dad", "0")); err != nil {
			return err
		}
	}
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(lo)
}

func sysctl(name, value string) error {
	return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0)
}

func (s side) port() string                 { return [2]string{inside: LANInterface, outside: WANInterface}[s] }
func (s side) gatewayMAC() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, byte(s), 1} }
func (s side) hostMAC() net.HardwareAddr    { return net.HardwareAddr{2, 0, 0, 0, byte(s), 2} }

func (c CampusConfig) hosts(s side) int {
	if s == inside {
		return c.Viewers
	}
	return c.Sources
}

// addPort adds the gateway's interface toward one side, whose hosts are in far.
func addPort(cfg CampusConfig, s side, far *Namespace) (netlink.Link, error) {
	veth, err := addVeth(s.port(), s.gatewayMAC(), far, HostInterface, s.hostMAC())
	if err != nil {
		return nil, err
	}
	return veth, bringUp(cfg, veth)
}

// addVeth adds an interface whose other end is in far. The kernel draws a MAC address that is nil.
func addVeth(name string, mac net.HardwareAddr, far *Namespace, farName string, farMAC net.HardwareAddr) (netlink.Link, error) {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.HardwareAddr = name, mac
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = farName, farMAC, netlink.NsFd(far.handle)
	if err := netlink.LinkAdd(veth); err != nil {
		return nil, fmt.Errorf("add a veth pair: %w", err)
	}
	return veth, nil
}

func (c *Campus) buildGateway(cfg CampusConfig) (err error) {
	var ports [2]netlink.Link
	for s, far := range [2]*Namespace{inside: c.LAN, outside: c.WAN} {
		if cfg.Noise != nil {
			ports[s], err = c.addNoisyPort(side(s), far)
		} else {
			ports[s], err = addPort(cfg, side(s), far)
		}
		if err != nil {
			return err
		}
	}
	if cfg.Topology == Bridge {
		return addBridge("bridge0", nil, ports[:]...)
	}
	for s, port := range ports {
		if err := addAddress(cfg, port, side(s), gatewayHost); err != nil {
			return err
		}
		if err := addNeighbours(cfg, port, side(s)); err != nil {
			return err
		}
	}
	if cfg.Topology == NAT {
		if err := masquerade(); err != nil {
			return err
		}
	}
	if cfg.IPv6 {
		return sysctl("ipv6/conf/all/forwarding", "1")
	}
	return sysctl("ipv4/ip_forward", "1")
}

func addBridge(name string, mac net.HardwareAddr, ports ...netlink.Link) (err error) {
	br := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	br.Name, br.HardwareAddr = name, mac
	if err := netlink.LinkAdd(br); err != nil {
		return fmt.Errorf("add a bridge: %w", err)
	}
	for _, port := range ports {
		err = errors.Join(err, netlink.LinkSetMaster(port, br))
	}
	return errors.Join(err, netlink.LinkSetUp(br))
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func masquerade() error {
	const rules = `add table inet lab
add chain inet lab post { type nat hook postrouting priority 100; }
add rule inet lab post oifname "` + WANInterface + `" masquerade`
	return nft(rules)
}

// buildHosts gives one side's interface all of that side's addresses.
func buildHosts(cfg CampusConfig, s side) error {
	link, err := netlink.LinkByName(HostInterface)
	if err != nil {
		return err
	}
	if err := bringUp(cfg, link); err != nil {
		return err
	}
	for i := range cfg.hosts(s) {
		if err := addAddress(cfg, link, s, firstHost+i); err != nil {
			return err
		}
	}
	if cfg.Topology == Bridge {
		return addNeighbours(cfg, link, outside-s)
	}
	gateway := net.IP(s.addr(cfg.IPv6, gatewayHost).AsSlice())
	if err := addNeighbour(link, gateway, s.gatewayMAC()); err != nil {
		return err
	}
	if cfg.Topology == NAT && s == outside {
		return nil // the WAN has no route to the LAN
	}
	return netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: gateway})
}

func bringUp(cfg CampusConfig, link netlink.Link) error {
	if cfg.NoOffload {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		if err := tool.Change(link.Attrs().Name, map[string]bool{"tx-checksum-ip-generic": false, "rx-checksum": false}); err != nil {
			return fmt.Errorf("turn checksum offload off: %w", err)
		}
	}
	return netlink.LinkSetUp(link)
}

func addAddress(cfg CampusConfig, link netlink.Link, s side, host int) error {
	addr, bits := s.addr(cfg.IPv6, host), prefixBits(cfg.IPv6)
	if cfg.Topology == Bridge {
		bits--
	}
	if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(addr, bits)), Flags: unix.IFA_F_NODAD}); err != nil {
		return fmt.Errorf("add address %s: %w", addr, err)
	}
	return nil
}

// addNeighbours makes a side's hosts known. Learnt entries would count against
// a limit that all namespaces share with the real host.
func addNeighbours(cfg CampusConfig, link netlink.Link, s side) error {
	for i := range cfg.hosts(s) {
		if err := addNeighbour(link, s.addr(cfg.IPv6, firstHost+i).AsSlice(), s.hostMAC()); err != nil {
			return err
		}
	}
	return nil
}

func addNeighbour(link netlink.Link, ip net.IP, mac net.HardwareAddr) error {
	entry := &netlink.Neigh{LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: ip, HardwareAddr: mac}
	if err := netlink.NeighSet(entry); err != nil {
		return fmt.Errorf("add neighbour %s: %w", ip, err)
	}
	return nil
}

const (
	linkPatience = 10 * time.Second
	probeWait    = 20 * time.Millisecond
	// probePort is not a peer's, so a late probe cannot reach one.
	probePort = 9
)

// awaitPath waits until a datagram crosses the campus and comes back: a new
// link drops packets until the kernel has noticed its carrier.
func (c *Campus) awaitPath(ipv6 bool, viewer int) (err error) {
	// Any port, since a process that is just being started may still hold the last probe's socket.
	server, err := c.WAN.ListenUDP(netip.AddrPortFrom(SourceAddr(ipv6, 0).Addr(), 0))
	if err != nil {
		return err
	}
	far := server.LocalAddr().(*net.UDPAddr).AddrPort()
	defer func() { err = errors.Join(err, server.Close()) }()
	client, err := c.LAN.ListenUDP(netip.AddrPortFrom(ViewerAddr(ipv6, viewer).Addr(), probePort))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close()) }()

	crosses := func() bool {
		var near netip.AddrPort
		if near, err = probe(client, server, far); err == nil {
			_, err = probe(server, client, near)
		}
		return err == nil
	}
	if pause.Until(context.Background(), probeWait, linkPatience, crosses) != nil {
		return fmt.Errorf("no datagram crosses the gateway: %w", err)
	}
	return nil
}

// probe sends one datagram, and returns the address that it seemed to come from.
func probe(from, to *net.UDPConn, addr netip.AddrPort) (netip.AddrPort, error) {
	buf := []byte{0}
	if _, err := from.WriteToUDPAddrPort(buf, addr); err != nil {
		return netip.AddrPort{}, err
	}
	if err := to.SetReadDeadline(time.Now().Add(probeWait)); err != nil {
		return netip.AddrPort{}, err
	}
	_, sender, err := to.ReadFromUDPAddrPort(buf)
	return sender, err
}
