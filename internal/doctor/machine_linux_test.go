package doctor

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

func levels(found []Finding, check string) (all []Level) {
	for _, f := range found {
		if f.Check == check {
			all = append(all, f.Level)
		}
	}
	return all
}

func TestASoundGatewayPassesAndIsLeftAsItWas(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	const state = "ip -d -o link | cut -d: -f2-; tc qdisc; ethtool -k inside; sysctl net.ipv4.conf"
	r.sh("until ip link show inside | grep -q 'state UP' && ip link show outside | grep -q 'state UP'; do sleep 0.1; done")
	before := r.sh(state)
	var found []Finding
	check(t, r.Gateway.Do(func() error { found = examine(options(lan)); return nil }))
	wantOnly(t, found, "")
	for _, name := range strings.Fields("kernel tcx ebpf privileges memory cgroup memlock interface mtu side forwarding offloads programs slwcache") {
		if len(levels(found, name)) == 0 {
			t.Errorf("%s was not checked", name)
		}
	}
	if after := r.sh(state); after != before {
		t.Errorf("it was\n%s\nand is\n%s", before, after)
	}
}

// without runs fn on a thread that has lost some capabilities, and ends with it.
func without(t *testing.T, fn func(), capabilities ...int) {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var sets [2]unix.CapUserData
		err := unix.Capget(&header, &sets[0])
		for _, c := range capabilities {
			sets[c/32].Effective &^= 1 << (c % 32)
		}
		if err == nil {
			err = unix.Capset(&header, &sets[0])
		}
		fn()
		done <- err
	}()
	check(t, <-done)
}

func TestEachMissingCapabilityIsNamed(t *testing.T) {
	testenv.Root(t)
	for name, c := range map[string]int{"CAP_BPF": unix.CAP_BPF, "CAP_PERFMON": unix.CAP_PERFMON, "CAP_NET_ADMIN": unix.CAP_NET_ADMIN, "CAP_NET_RAW": unix.CAP_NET_RAW} {
		var needed, optional []Finding
		without(t, func() {
			needed, _ = checkPrivileges(options(lan))
			optional, _ = checkPrivileges(options())
		}, c, unix.CAP_SYS_ADMIN)
		wantOnly(t, needed, "fail privileges: no "+name+",")
		wantOnly(t, optional, "warn privileges: no "+name+",")
	}
}

func TestTheTrialLoadReportsRefusals(t *testing.T) {
	testenv.Root(t)
	var f Finding
	without(t, func() { f = checkLoading(options(lan), true) }, unix.CAP_SYS_ADMIN, unix.CAP_BPF)
	wantOnly(t, []Finding{f}, "fail ebpf: ")

	unsafe := &ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Return()}} // R0 is not set
	err := tryLoad(&ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{"unsafe": unsafe}})
	wantOnly(t, []Finding{refusal(err)}, "fail ebpf: the kernel refused a program: program unsafe")
}

func TestOldKernels(t *testing.T) {
	for release, want := range map[string]string{"5.10.0-28-amd64": "warn kernel", "5.15.0": "", "6.1.0-rc1": "", "10.0": ""} {
		wantOnly(t, []Finding{kernelOf(release).checkVersion()}, want)
	}
	if kernelOf("6.5.13").tcx || !kernelOf("6.6").tcx {
		t.Error("TCX came with 6.6")
	}
	wantOnly(t, []Finding{kernelOf("5.10").checkMemlock(64<<10, options(lan))}, "fail memlock")
	wantOnly(t, []Finding{kernelOf("5.10").checkMemlock(unix.RLIM_INFINITY, options(lan))}, "")
	wantOnly(t, []Finding{kernelOf("5.11").checkMemlock(0, options(lan))}, "")
}

func TestMemoryLimits(t *testing.T) {
	const v1, v2 = "4:cpu,memory:/a/b\n0::/\n", "0::/a/b\n"
	for _, c := range []struct {
		total, available    int64 // MiB
		cgroup, file, limit string
		want, fix           string
	}{
		{4096, 1344, v2, "a/b/memory.max", "max", "", ""},
		{4096, 1343, v2, "a/b/memory.max", "max", "warn memory", "=1023MiB"},
		{1000, 564, v2, "a/b/memory.max", "max", "fail memory", "=400MiB"},
		{4096, 4096, v2, "a/b/memory.max", "1409286144", "", ""},
		{4096, 4096, v2, "a/b/memory.max", "1200000000", "warn cgroup", "1409286144 | sudo tee /sys/fs/cgroup/a/b/memory.max"},
		{4096, 4096, v2, "a/memory.max", "500000000", "fail cgroup", "/sys/fs/cgroup/a/memory.max"},
		{4096, 4096, v2, "c/memory.max", "500000000", "", ""},
		{4096, 4096, v1, "memory/a/b/memory.limit_in_bytes", "9223372036854771712", "", ""},
		{4096, 4096, v1, "memory/memory.limit_in_bytes", "500000000", "fail cgroup", "memory/memory.limit_in_bytes"},
	} {
		root := fstest.MapFS{
			"proc/meminfo":            {Data: fmt.Appendf(nil, "MemTotal: %d kB\nMemFree: 1 kB\nMemAvailable: %d kB\n", c.total<<10, c.available<<10)},
			"proc/self/cgroup":        {Data: []byte(c.cgroup)},
			"sys/fs/cgroup/" + c.file: {Data: []byte(c.limit + "\n")},
		}
		if f := wantOnly(t, checkMemory(root, units.GiB), c.want); !strings.Contains(f.Fix, c.fix) {
			t.Errorf("%+v: the fix is %s", c, f.Fix)
		}
	}
	wantOnly(t, checkMemory(fstest.MapFS{}, units.GiB), "warn memory: /proc/meminfo")
	if got := levels(examine(Options{Memory: 4 * units.TiB, ProxyOnly: true}), "memory"); !slices.Equal(got, []Level{Fail}) {
		t.Errorf("4 TiB on this machine: %v", got)
	}
}
