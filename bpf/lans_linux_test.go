package bpf

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

func ingressPrograms(dev netlink.Link) int {
	n := len(must(netlink.FilterList(dev, netlink.HANDLE_MIN_INGRESS)))
	if tcx, err := link.QueryPrograms(link.QueryOptions{Target: dev.Attrs().Index, Attach: ebpf.AttachTCXIngress}); err == nil {
		n += len(tcx.Programs)
	}
	return n
}

// Between two looks a device may be replaced by one with its name and index.
func TestADeviceMadeAgainUnseenIsAttachedTo(t *testing.T) {
	for name, legacy := range map[string]bool{"tcx": false, "clsact": true} {
		t.Run(name, func(t *testing.T) {
			newNetwork(t)
			dev := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "again", Index: 77}, PeerName: "again-end"}
			check(t, netlink.LinkAdd(dev))
			p := must(Open(dev.Name, Options{Memory: 1 << 20, MaxFlows: 1, Legacy: legacy}))
			defer func() { check(t, p.Close()) }()
			check(t, netlink.LinkDel(dev))
			check(t, netlink.LinkAdd(dev))
			if n := ingressPrograms(dev); n != 0 {
				t.Fatalf("%d programs on the new device", n)
			}
			p.Watch()
			if n := ingressPrograms(dev); n != 1 {
				t.Errorf("%d programs after a look: %+v", n, p.Interfaces())
			}
		})
	}
}
