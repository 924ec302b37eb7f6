package doctor

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"slwcache/bpf"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

const (
	bridgeAddress = "ip address add 198.18.0.1/15 dev bridge0; "
	bridgeRoute   = "ip route add default via 198.19.0.2; "
)

func TestEachFaultOfAnInterfaceIsFoundAndMended(t *testing.T) {
	router, ipv6, bridge := lab.CampusConfig{}, lab.CampusConfig{IPv6: true}, lab.CampusConfig{Topology: lab.Bridge}
	for name, c := range map[string]struct {
		campus            lab.CampusConfig
		fault, lan, want  string
		intercept, pasted bool // pasted: the fix works as it stands
	}{
		"missing":           {router, ":", "none0", "fail interface: no such", false, false},
		"loopback":          {router, ":", "lo", "fail interface: its type is loopback", false, false},
		"down":              {router, "ip link set inside down", lan, "fail interface: it is down", false, true},
		"no carrier":        {router, "ip link add a0 type veth peer b0; ip link set a0 up", "a0", "warn interface: it has no carrier", false, false},
		"small MTU":         {router, "ip link set inside mtu 1400", lan, "warn mtu", false, true},
		"tiny MTU":          {router, "ip link set inside mtu 1000", lan, "fail mtu", false, true},
		"jumbo frames":      {router, "ip link set inside mtu 9000", lan, "", false, false},
		"no offloads":       {router, "ethtool -K inside tx off rxvlan off gro on", lan, "", false, false},
		"uplink":            {router, "ip route add default via 198.19.0.2", lab.WANInterface, "warn side", false, false},
		"IPv6 uplink":       {ipv6, "ip route add default via 2001:db8:0:1::2; sysctl -w net.ipv4.ip_forward=0", lab.WANInterface, "warn side", false, false},
		"no forwarding":     {router, "sysctl -w net.ipv4.ip_forward=0", lan, "warn forwarding: off for IPv4", false, true},
		"no IPv6 routing":   {ipv6, "sysctl -w net.ipv6.conf.all.forwarding=0", lan, "warn forwarding: off for IPv6", false, true},
		"an awkward name":   {router, `ip link set inside down; ip link set inside name "a.b';\$c" up; sysctl -w "net/ipv4/conf/a.b';\$c/forwarding=0"`, "a.b';$c", "warn forwarding", false, true},
		"bridge port":       {bridge, "sysctl -w net.ipv4.ip_forward=0", lan, "", false, false},
		"bridge down":       {bridge, "ip link set bridge0 down", lan, "fail bridge: its bridge", false, true},
		"bridge itself":     {bridge, ":", "bridge0", "fail bridge: it is a bridge", false, false},
		"managed bridge":    {bridge, bridgeAddress + bridgeRoute, "bridge0", "warn bridge: it is a bridge", false, false},
		"a router's bridge": {bridge, bridgeAddress + "sysctl -w net.ipv4.ip_forward=1", "bridge0", "", false, false},
		"bridge-nf":         {bridge, "sysctl -w net.bridge.bridge-nf-call-iptables=1 net.bridge.bridge-nf-call-ip6tables=1", lan, "warn bridge-nf", false, true},
		"no address":        {bridge, "ip route add default dev bridge0", lan, "fail intercept: bridge0 has no IP address", true, true},
		"no route":          {bridge, bridgeAddress, lan, "warn intercept: there is no default route", true, false},
		"intercepting":      {bridge, bridgeAddress + bridgeRoute, lan, "", true, false},
		"ingress filter":    {router, "tc qdisc add dev inside ingress; tc filter add dev inside ingress pref 7 u32 match u8 0 0 classid 1:1", lan, "warn programs: a u32 filter on ingress", false, true},
		"egress filter":     {router, "tc qdisc add dev inside clsact; tc filter add dev inside egress pref 7 u32 match u8 0 0 classid 1:1", lan, "warn programs: a u32 filter on egress", false, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.campus)
			r.sh(c.fault)
			if f := wantOnly(t, r.examine(c.lan, c.intercept), c.want); c.pasted {
				r.sh(f.Fix)
				wantOnly(t, r.examine(c.lan, c.intercept), "")
			}
		})
	}
}

func (r rig) onPort(fn func(*port) error) {
	r.Helper()
	check(r, r.Gateway.Do(func() error {
		p, _ := findPort(lan)
		return fn(p)
	}))
}

func TestWhatMattersOnlyToOldKernels(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	r.sh("tc qdisc add dev inside ingress; ethtool -K inside gro on rx-udp-gro-forwarding on")
	wantOnly(t, r.examine(lan, false), "")
	for _, want := range []string{"warn offloads", "fail programs: its ingress qdisc"} {
		var found []Finding
		look := func(p *port) error {
			if found = p.checkPrograms(kernelOf("6.1")); want == "warn offloads" {
				found = []Finding{p.checkOffloads(kernelOf("6.1"))}
			}
			return nil
		}
		r.onPort(look)
		r.sh(wantOnly(t, found, want).Fix)
		r.onPort(look)
		wantOnly(t, found, "")
	}
}

func program(t *testing.T, kind ebpf.ProgramType, verdict int32) *ebpf.Program {
	p, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()}})
	check(t, err)
	t.Cleanup(func() { p.Close() })
	return p
}

func TestXDPPrograms(t *testing.T) {
	const pass = 2
	r := newRig(t, lab.CampusConfig{})
	for _, mode := range []int{nl.XDP_FLAGS_SKB_MODE, nl.XDP_FLAGS_DRV_MODE} {
		fd := program(t, ebpf.XDP, pass).FD()
		r.onPort(func(p *port) error { return netlink.LinkSetXdpFdWithFlags(p.link, fd, mode) })
		r.sh(wantOnly(t, r.examine(lan, false), "warn programs: the XDP program").Fix)
		wantOnly(t, r.examine(lan, false), "")
	}
}

func (r rig) atStart(intercept bool) string {
	var log bytes.Buffer
	check(r, r.Gateway.Do(func() error {
		AtStart([]string{lan, "none0"}, intercept, zerolog.New(&log))
		return nil
	}))
	return log.String()
}

func TestOurProgramsAreToldFromOthers(t *testing.T) {
	for _, legacy := range []bool{false, true} {
		t.Run(fmt.Sprint("clsact=", legacy), func(t *testing.T) {
			r := newRig(t, lab.CampusConfig{})
			if !thisKernel().tcx {
				testenv.Lack(t, "needs TCX")
			}
			r.onPort(func(*port) error {
				path, err := bpf.Open(lan, bpf.Options{Memory: 1 << 20, Legacy: legacy})
				if err == nil {
					t.Cleanup(func() { path.Close() })
				}
				return err
			})
			wantOnly(t, r.examine(lan, false), "warn slwcache: one runs")
			wantOnly(t, r.examine(lab.WANInterface, false), "")
			if log := r.atStart(false); log != "" {
				t.Errorf("it warns of itself: %s", log)
			}
			if legacy {
				return // its kernels have no TCX programs
			}
			other := program(t, ebpf.SchedCLS, -1)
			r.onPort(func(p *port) error {
				l, err := link.AttachTCX(link.TCXOptions{Interface: p.Index, Program: other, Attach: ebpf.AttachTCXEgress})
				if err == nil {
					t.Cleanup(func() { l.Close() })
				}
				return err
			})
			if log := r.atStart(false); strings.Count(log, "\n") != 1 || !strings.Contains(log, "other TCX programs on egress (1)") {
				t.Errorf("with another program: %s", log)
			}
		})
	}
}

func TestCandidates(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	r.sh("ip route add default via 198.19.0.2")
	list := func() (found []Finding) {
		check(t, r.Gateway.Do(func() error { found = listCandidates(); return nil }))
		return found
	}
	found := list()
	if len(found) != 2 || found[0].Interface != lan || found[0].Text != "veth, up, 198.18.0.1/16" || !strings.Contains(found[1].Text, "default route") {
		t.Errorf("got %+v", found)
	}
	r.sh("for i in $(seq 16); do echo link add a$i type veth peer b$i; done | ip -batch -")
	if found = list(); len(found) != maxCandidates+1 || !strings.HasPrefix(found[maxCandidates].Text, "and 2 more") {
		t.Errorf("of 34, got %+v", found)
	}
}
