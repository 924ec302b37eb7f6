package doctor

import (
	"net"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// sysctl reads a setting of this thread's network namespace; "" if there is none.
func sysctl(name string) string {
	text, _ := os.ReadFile("/proc/sys/net/" + name)
	return strings.TrimSpace(string(text))
}

// checkPath asks whether the viewers' traffic crosses the port, and gets further.
func (p *port) checkPath(intercept bool) (found []Finding) {
	out := uplinks()
	switch {
	case p.bridged():
		found = []Finding{p.checkBridgePort(), checkBridgeNF()}
	case p.link.Type() == "bridge":
		found = []Finding{p.checkBridgeItself(out)}
		if found[0].Level == OK {
			found = append(found, p.checkForwarding())
		}
	case p.master != nil && p.master.Type() == "bond":
		bond := p.master.Attrs().Name
		found = []Finding{warnf("side", asRoot(bond), "it carries only a part of the bond %s; name that", bond)}
	default:
		found = []Finding{p.checkSide(out), p.checkForwarding()}
	}
	if intercept {
		found = append(found, p.checkIntercept(out))
	}
	return found
}

func (p *port) checkSide(uplinks []int) Finding {
	if slices.Contains(uplinks, p.Index) {
		return warnf("side", "slwcache doctor   # lists the candidates", "the default route leaves by it, so it looks like the uplink; --lan takes the viewers' side")
	}
	return okf("side", "the default route does not leave by it")
}

func portsOf(bridge int) (names []string) {
	links, _ := netlink.LinkList()
	for _, l := range links {
		if l.Attrs().MasterIndex == bridge {
			names = append(names, l.Attrs().Name)
		}
	}
	return names
}

func (p *port) checkBridgePort() Finding {
	bridge := p.master.Attrs()
	if bridge.Flags&net.FlagUp == 0 {
		return failf("bridge", "sudo ip link set dev "+quote(bridge.Name)+" up", "its bridge %s is down", bridge.Name)
	}
	return okf("bridge", "a port of %s (%s)", bridge.Name, strings.Join(portsOf(bridge.Index), ", "))
}

// checkBridgeItself accepts a router's LAN bridge. What goes from one port to
// another never crosses the bridge's own interface.
func (p *port) checkBridgeItself(uplinks []int) Finding {
	const text = "it is a bridge, and sees nothing that goes between its ports (%s); name the port that faces the viewers"
	ports := portsOf(p.Index)
	fix := "bridge link show"
	if len(ports) > 0 {
		fix = asRoot(ports[0]) + "   # or another of its ports"
	}
	switch {
	case len(addresses(p.link, netlink.FAMILY_ALL)) == 0:
		return failf("bridge", fix, text, strings.Join(ports, ", "))
	case slices.Contains(uplinks, p.Index):
		return warnf("bridge", fix, text, strings.Join(ports, ", "))
	}
	return okf("bridge", "a bridge with an address: what is routed from it is cached, and what goes between its ports is not")
}

func checkBridgeNF() Finding {
	var on, fix []string
	for _, name := range []string{"bridge-nf-call-iptables", "bridge-nf-call-ip6tables"} {
		if sysctl("bridge/"+name) == "1" {
			on, fix = append(on, name+" is 1"), append(fix, "net.bridge."+name+"=0")
		}
	}
	if len(on) == 0 {
		return okf("bridge-nf", "off: bridged traffic does not meet the IP firewall")
	}
	return warnf("bridge-nf", "sudo sysctl -w "+strings.Join(fix, " ")+"   # unless containers or your firewall need it",
		"%s, so the IP firewall's forward chain must accept bridged traffic; a policy of drop, as Docker sets, cuts the viewers off", strings.Join(on, " and "))
}

func (p *port) checkForwarding() Finding {
	// With slashes, sysctl takes a name that has dots.
	own := "ipv4/conf/" + p.Name + "/forwarding"
	v4, v6 := len(addresses(p.link, netlink.FAMILY_V4)) > 0, len(addresses(p.link, netlink.FAMILY_V6)) > 0
	var off, fix []string
	if (v4 || !v6) && sysctl(own) == "0" {
		off, fix = []string{"IPv4"}, []string{"net.ipv4.ip_forward=1"}
		if sysctl("ipv4/ip_forward") == "1" {
			fix[0] = quote("net/" + own + "=1")
		}
	}
	if v6 && sysctl("ipv6/conf/all/forwarding") == "0" && sysctl("ipv6/conf/"+p.Name+"/force_forwarding") != "1" {
		off, fix = append(off, "IPv6"), append(fix, "net.ipv6.conf.all.forwarding=1")
	}
	if len(off) == 0 {
		return okf("forwarding", "on")
	}
	return warnf("forwarding", "sudo sysctl -w "+strings.Join(fix, " "),
		"off for %s, and the interface is no bridge port: viewers behind it reach no peer", strings.Join(off, " and "))
}

func (p *port) checkIntercept(uplinks []int) Finding {
	addressed := p.link
	if p.bridged() {
		addressed = p.master
	} else if p.master != nil {
		master := p.master.Attrs().Name
		return failf("intercept", asRoot(master), "HTTP cannot be intercepted on a member of the %s %s", p.master.Type(), master)
	}
	name := addressed.Attrs().Name
	all := addresses(addressed, netlink.FAMILY_ALL)
	switch {
	case len(all) == 0:
		return failf("intercept", "sudo ip address add 192.0.2.2/24 dev "+quote(name)+"   # use a free address of the LAN", "%s has no IP address to intercept HTTP with", name)
	case len(uplinks) == 0:
		return warnf("intercept", "sudo ip route add default via 192.0.2.1   # use your router's address",
			"there is no default route: an intercepted request fails unless another route leads to its origin")
	}
	return okf("intercept", "%s has the address %s, and there is a default route", name, all[0])
}
