package doctor

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	ethernetMTU = 1500
	// minMTU holds a piece of 1 KiB with its DATA, channel, UDP and IPv6 headers.
	minMTU = 1024 + 17 + 4 + 8 + 40
	// maxCandidates keeps the list readable on a host full of containers.
	maxCandidates = 32
)

// port is an Ethernet interface that is meant to face the viewers.
type port struct {
	*netlink.LinkAttrs
	link   netlink.Link
	master netlink.Link // its bridge, bond or VRF, if any
}

func findPort(name string) (*port, Finding) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, failf("interface", "slwcache doctor   # lists the candidates", "no such interface: %v", err)
	}
	if kind := link.Attrs().EncapType; kind != "ether" {
		return nil, failf("interface", "slwcache doctor   # lists the candidates", "its type is %s, and --lan needs Ethernet", kind)
	}
	return portOf(link), Finding{}
}

func portOf(link netlink.Link) *port {
	p := &port{LinkAttrs: link.Attrs(), link: link}
	if p.MasterIndex != 0 {
		p.master, _ = netlink.LinkByIndex(p.MasterIndex) // if it has just gone, there is none
	}
	return p
}

func (p *port) bridged() bool { return p.master != nil && p.master.Type() == "bridge" }

// addresses leaves out link-local ones, which neither route nor intercept.
func addresses(link netlink.Link, family int) (usable []string) {
	all, _ := netlink.AddrList(link, family)
	for _, a := range all {
		if a.IP.IsGlobalUnicast() {
			usable = append(usable, a.IPNet.String())
		}
	}
	return usable
}

// uplinks returns the indexes of the interfaces that the default routes leave by.
func uplinks() (indexes []int) {
	// A router may hold a full table, so none of it is kept.
	_ = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{}, 0, func(r netlink.Route) bool {
		if r.Dst == nil || r.Type != unix.RTN_UNICAST {
			return true
		}
		if ones, _ := r.Dst.Mask.Size(); ones > 0 {
			return true
		}
		indexes = append(indexes, r.LinkIndex)
		for _, hop := range r.MultiPath {
			indexes = append(indexes, hop.LinkIndex)
		}
		return true
	})
	return indexes
}

func listCandidates() (found []Finding) {
	links, err := netlink.LinkList()
	if err != nil {
		return []Finding{warnf("candidate", "ip -brief link", "cannot list the interfaces: %v", err)}
	}
	links = slices.DeleteFunc(links, func(l netlink.Link) bool { return l.Attrs().EncapType != "ether" })
	if len(links) == 0 {
		return []Finding{warnf("candidate", "ip -brief link", "there is no Ethernet interface for --lan; the proxies need none")}
	}
	out := uplinks()
	for _, link := range links[:min(len(links), maxCandidates)] {
		found = append(found, on(link.Attrs().Name, okf("candidate", "%s", portOf(link).describe(out)))...)
	}
	if more := len(links) - maxCandidates; more > 0 {
		found = append(found, okf("candidate", "and %d more, which \"ip -brief link\" lists", more))
	}
	return found
}

func (p *port) describe(uplinks []int) string {
	facts := []string{p.link.Type(), "down"}
	if p.Flags&net.FlagUp != 0 {
		facts[1] = "up"
	}
	if all := addresses(p.link, netlink.FAMILY_ALL); len(all) > 0 {
		facts = append(facts, all[0])
	}
	if p.master != nil {
		facts = append(facts, "part of "+p.master.Attrs().Name)
	}
	if slices.Contains(uplinks, p.Index) {
		facts = append(facts, "has the default route, so probably not the viewers' side")
	}
	return strings.Join(facts, ", ")
}

func (p *port) checkLink() []Finding {
	set := "sudo ip link set dev " + quote(p.Name)
	state := okf("interface", "Ethernet (%s), up", p.link.Type())
	switch {
	case p.Flags&net.FlagUp == 0:
		state = failf("interface", set+" up", "it is down")
	case p.RawFlags&unix.IFF_LOWER_UP == 0:
		state = warnf("interface", "ethtool "+quote(p.Name), "it has no carrier: check the cable and the other end")
	}
	mtu, raise := okf("mtu", "%d", p.MTU), fmt.Sprintf("%s mtu %d", set, ethernetMTU)
	switch {
	case p.MTU < minMTU:
		mtu = failf("mtu", raise, "%d is too small for a piece of 1 KiB, so none is cached", p.MTU)
	case p.MTU < ethernetMTU:
		mtu = warnf("mtu", raise, "%d: fragments pass uncached, so a channel whose pieces do not fit with their hashes is not cached at all", p.MTU)
	}
	return []Finding{state, mtu}
}

func (p *port) features() (map[string]bool, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, err
	}
	defer tool.Close()
	return tool.Features(p.Name)
}

// checkOffloads mostly reports: the gateway works with each of them on or off.
func (p *port) checkOffloads(k kernel) Finding {
	on, err := p.features()
	if err != nil {
		return okf("offloads", "unknown (%v); none needs changing", err)
	}
	if on["rx-gro"] && (on["rx-gro-list"] || on["rx-udp-gro-forwarding"]) && !k.since(6, 4) {
		return warnf("offloads", "sudo ethtool -K "+quote(p.Name)+" rx-gro-list off rx-udp-gro-forwarding off",
			"GRO joins UDP datagrams, which observe cannot split before Linux 6.4; the gateway can")
	}
	word := map[bool]string{true: "on", false: "off"}
	checksum := on["tx-checksum-ip-generic"] || on["tx-checksum-ipv4"] || on["tx-checksum-ipv6"]
	return okf("offloads", "gro %s, rxvlan %s, tx checksum %s; none needs changing", word[on["rx-gro"]], word[on["rx-vlan-hw-parse"]], word[checksum])
}
