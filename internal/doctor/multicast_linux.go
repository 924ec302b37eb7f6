package doctor

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/units"
)

const (
	maxProbed = 8 // groups, since all of a list's together could fill the link
	probeTime = 3 * time.Second
)

// checkMulticast says whether groups arrive on an interface, and if not, where they get lost.
func checkMulticast(m Multicast, wait time.Duration) []Finding {
	if m.Interface == "" {
		return nil
	}
	link, err := netlink.LinkByName(m.Interface)
	if err != nil {
		return on(m.Interface, failf("multicast", "ip -brief link", "no such interface: %v", err))
	}
	p := portOf(link)
	state := p.checkMulticastLink()
	if state.Level == Fail {
		return on(p.Name, state)
	}
	found := []Finding{state, checkBuffer(sysctl("core/rmem_max"), mayForceBuffer())}
	groups := sample(m.Groups)
	switch {
	case m.ListErr != nil:
		found = append(found, failf("groups", "slwcache doctor --multicast "+quote(p.Name)+" --m3u channels.m3u", "the list cannot be read: %v", m.ListErr))
	case len(groups) == 0:
		found = append(found, okf("groups", "none was tried; give --m3u a list that names some"))
		if mode := p.reversePathMode(); mode != 0 {
			found = append(found, warnf("rp_filter", p.noReversePathFilter(), "it is %d, so multicast is dropped if the routes do not lead back to its sender", mode))
		}
	default:
		tap := openTap(p.Index, groups)
		arrivals := multicast.Probe(p.Name, groups, wait)
		seen := tap.close()
		for _, a := range arrivals {
			found = append(found, p.checkArrival(a, seen, wait))
		}
	}
	return on(p.Name, found...)
}

// sample spreads its choice over the list.
func sample(all []multicast.Group) (some []multicast.Group) {
	for i := range min(len(all), maxProbed) {
		if g := all[i*len(all)/min(len(all), maxProbed)]; !slices.Contains(some, g) {
			some = append(some, g)
		}
	}
	return some
}

func (p *port) checkMulticastLink() Finding {
	set := "sudo ip link set dev " + quote(p.Name)
	switch {
	case p.Flags&net.FlagUp == 0:
		return failf("multicast", set+" up", "the interface is down")
	case p.RawFlags&unix.IFF_LOWER_UP == 0:
		return failf("multicast", "ethtool "+quote(p.Name), "it has no carrier: check the cable and the other end")
	case p.master != nil && p.master.Type() != "vrf":
		master := p.master.Attrs().Name
		return failf("multicast", "slwcache doctor --multicast "+quote(master), "what arrives on it goes to the %s %s; name that", p.master.Type(), master)
	case p.Flags&(net.FlagMulticast|net.FlagLoopback) == 0:
		return warnf("multicast", set+" multicast on", "the interface has multicast turned off")
	}
	return okf("multicast", "the interface is up, and groups are joined on it with no route")
}

func mayForceBuffer() bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, multicast.WantedBuffer) == nil
}

func checkBuffer(rmemMax string, mayForce bool) Finding {
	most, err := strconv.ParseInt(rmemMax, 10, 64)
	switch {
	case mayForce, most >= multicast.WantedBuffer:
		return okf("buffer", "each group gets %s", units.Bytes(multicast.WantedBuffer))
	case err != nil:
		return okf("buffer", "unknown: net.core.rmem_max cannot be read here")
	}
	return warnf("buffer", fmt.Sprintf("sudo sysctl -w net.core.rmem_max=%d", multicast.WantedBuffer),
		"net.core.rmem_max is %s, so a busy moment may lose datagrams; root and the packaged service are not bound by it", units.Bytes(most))
}

// checkArrival compares what a socket got with what was seen on the wire, which is nil if that is not known.
func (p *port) checkArrival(a multicast.Arrival, seen map[netip.Addr][]multicast.Group, wait time.Duration) Finding {
	capture := fmt.Sprintf("sudo tcpdump -ni %s igmp or icmp6 or host %s", quote(p.Name), a.Addr())
	flows := seen[a.Addr()]
	i := slices.IndexFunc(flows, func(f multicast.Group) bool { return f.Port() == a.Port() && cmp.Or(a.Source, f.Source) == f.Source })
	switch {
	case a.Err != nil:
		return failf("group", fmt.Sprintf("sudo ss -ulpn sport = :%d", a.Port()), "%s cannot be joined: %v", a.Group, a.Err)
	case a.Media:
		return okf("group", "%s arrives from %s, as %s", a.Group, a.Sender, map[bool]string{true: "RTP", false: "UDP"}[a.RTP])
	case a.Sender.IsValid():
		return failf("group", capture, "%s arrives from %s, but holds neither MPEG-TS nor MPEG audio", a.Group, a.Sender)
	case seen == nil:
		return failf("group", "sudo slwcache doctor   # with the same flags", "nothing of %s arrived in %v; only root can tell whether none is sent, or rp_filter or a firewall drops it", a.Group, wait)
	case len(flows) == 0:
		return failf("group", capture, "nothing of %s reached the interface in %v: it is not sent on this network, or the network does not hear our join (IGMP, MLD)", a.Group, wait)
	case i < 0:
		return failf("group", capture, "nothing of %s arrives, but %s does: correct the list", a.Group, flows[0])
	case p.failsReversePath(flows[i].Source):
		return failf("rp_filter", p.noReversePathFilter(), "%s reaches the interface, and is dropped: no route leads back that way to its sender, %s", a.Group, flows[i].Source)
	}
	return failf("firewall", "sudo nft insert rule inet filter input iifname "+quote(strconv.Quote(p.Name))+" meta pkttype multicast accept   # in your own table and chain",
		"%s reaches the interface from %s, but no socket: most likely the firewall drops it", a.Group, flows[i].Source)
}

// reversePathMode is 0 for off, 1 for strict and 2 for loose. The kernel takes the greater of two settings.
func (p *port) reversePathMode() int {
	all, _ := strconv.Atoi(sysctl("ipv4/conf/all/rp_filter"))
	own, _ := strconv.Atoi(sysctl("ipv4/conf/" + p.Name + "/rp_filter"))
	return max(all, own)
}

func (p *port) failsReversePath(sender netip.Addr) bool {
	mode := p.reversePathMode()
	if mode == 0 || !sender.Is4() {
		return false
	}
	routes, _ := netlink.RouteGet(sender.AsSlice())
	if slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.LinkIndex == p.Index }) {
		return false
	}
	own, _ := netlink.AddrList(p.link, netlink.FAMILY_V4)
	return mode == 1 || len(routes) == 0 || len(own) == 0
}

func (p *port) noReversePathFilter() string {
	fix := []string{"sudo sysctl -w", quote("net/ipv4/conf/" + p.Name + "/rp_filter=0")}
	if sysctl("ipv4/conf/all/rp_filter") != "0" {
		fix = append(fix, "net.ipv4.conf.all.rp_filter=0   # other interfaces then go by their own setting")
	}
	return strings.Join(fix, " ")
}
