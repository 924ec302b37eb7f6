package doctor

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

const ourName = "slwcache"

type hook struct {
	name   string
	parent uint32
	tcx    ebpf.AttachType
}

var hooks = []hook{
	{"ingress", netlink.HANDLE_MIN_INGRESS, ebpf.AttachTCXIngress},
	{"egress", netlink.HANDLE_MIN_EGRESS, ebpf.AttachTCXEgress},
}

// claims counts the fronts of running copies on the port. Each holds an
// abstract socket address, which any user can see, and has a program on each hook.
func (p *port) claims() (n int) {
	sockets, _ := os.ReadFile("/proc/thread-self/net/unix")
	for _, use := range []string{"interface", "http"} {
		n += strings.Count(string(sockets), fmt.Sprintf(" @%s/%s/%d\n", ourName, use, p.Index))
	}
	return n
}

func (p *port) checkCopies() Finding {
	if p.claims() > 0 {
		return warnf("slwcache", "sudo systemctl stop slwcache   # only if you mean to start another", "one runs on this interface already, and a second would be refused")
	}
	return okf("slwcache", "none runs on this interface")
}

// checkPrograms finds other people's programs and filters.
func (p *port) checkPrograms(k kernel) []Finding {
	found := slices.Concat(p.checkXDP(), p.checkFilters(k))
	if k.tcx {
		found = append(found, p.checkTCX()...)
	}
	if len(found) == 0 {
		return []Finding{okf("programs", "no other tc or XDP program")}
	}
	return found
}

func (p *port) checkXDP() []Finding {
	if p.Xdp == nil || !p.Xdp.Attached {
		return nil
	}
	mode := "xdp"
	if p.Xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		mode = "xdpgeneric"
	}
	return []Finding{warnf("programs", fmt.Sprintf("sudo ip link set dev %s %s off   # only if it is not needed", quote(p.Name), mode),
		"the XDP program %d runs first: what it drops or redirects is never cached", p.Xdp.ProgId)}
}

func (p *port) checkFilters(k kernel) (found []Finding) {
	qdiscs, _ := netlink.QdiscList(p.link)
	used := hooks
	if slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" }) {
		used = hooks[:1]
		if !k.tcx {
			found = append(found, failf("programs", fmt.Sprintf("sudo tc qdisc del dev %s ingress && sudo tc qdisc add dev %[1]s clsact   # then add its filters again", quote(p.Name)),
				"its ingress qdisc has no egress hook, which a kernel without TCX needs"))
		}
	}
	for _, h := range used {
		filters, err := netlink.FilterList(p.link, h.parent)
		if err != nil {
			return append(found, warnf("programs", "tc filter show dev "+quote(p.Name)+" "+h.name, "cannot list the tc filters: %v", err))
		}
		for _, f := range filters {
			if b, ok := f.(*netlink.BpfFilter); ok && strings.Contains(b.Name, ourName) {
				continue
			}
			found = append(found, warnf("programs",
				fmt.Sprintf("sudo tc filter del dev %s %s pref %d   # only if it is not needed", quote(p.Name), h.name, f.Attrs().Priority),
				"a %s filter on %s: %s", f.Type(), h.name, clash(h, k.tcx)))
		}
	}
	return slices.Compact(found)
}

// clash says what another program on a hook means for the cache.
func clash(h hook, oursFirst bool) string {
	switch {
	case !oursFirst:
		return "if it runs before slwcache, it can hide traffic from the cache"
	case h.name == "ingress":
		return "hits are answered before it sees the request, and intercepted HTTP reaches it rewritten"
	}
	return "it also acts on the cache's replies, so a rate limit slows hits too"
}

func (p *port) checkTCX() (found []Finding) {
	for _, h := range hooks {
		attached, err := link.QueryPrograms(link.QueryOptions{Target: p.Index, Attach: h.tcx})
		if err != nil {
			return []Finding{warnf("programs", asRoot(p.Name), "TCX programs were not looked for: %v", err)}
		}
		// Counted, since their names are only for those with CAP_SYS_ADMIN.
		if others := len(attached.Programs) - p.claims(); others > 0 {
			found = append(found, warnf("programs", "sudo bpftool net show dev "+quote(p.Name)+"   # start slwcache after their owner",
				"other TCX programs on %s (%d): %s", h.name, others, clash(h, false)))
		}
	}
	return found
}
