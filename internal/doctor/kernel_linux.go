package doctor

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"slwcache/bpf"
	"slwcache/internal/units"
)

const (
	upgrade       = "sudo apt-get update && sudo apt-get dist-upgrade   # or your system's way to a newer kernel"
	loopbackIndex = 1
)

type kernel struct {
	release      string
	major, minor int
	tcx          bool
}

func kernelOf(release string) kernel {
	k := kernel{release: release}
	_, _ = fmt.Sscanf(release, "%d.%d", &k.major, &k.minor) // unreadable counts as old
	k.tcx = k.since(6, 6)
	return k
}

func thisKernel() kernel {
	var u unix.Utsname
	_ = unix.Uname(&u) // fails only for a bad pointer
	k := kernelOf(unix.ByteSliceToString(u.Release[:]))
	// Distributions add TCX to older kernels, so ask if we may.
	if _, err := link.QueryPrograms(link.QueryOptions{Target: loopbackIndex, Attach: ebpf.AttachTCXIngress}); !errors.Is(err, unix.EPERM) {
		k.tcx = err == nil
	}
	return k
}

func (k kernel) since(major, minor int) bool {
	return k.major > major || k.major == major && k.minor >= minor
}

// checkVersion only warns, since loading the programs is what decides.
func (k kernel) checkVersion() Finding {
	if !k.since(5, 15) {
		return warnf("kernel", upgrade, "Linux %s is older than 5.15, which the eBPF programs are written for", k.release)
	}
	return okf("kernel", "Linux %s", k.release)
}

func (k kernel) checkTCX() Finding {
	if !k.tcx {
		return okf("tcx", "absent, so clsact filters are used; after a kill they stay until the next start, and pass everything")
	}
	return okf("tcx", "present: the programs leave with the process, however it ends")
}

func memlock() uint64 {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) // fails only for a bad argument
	return limit.Cur
}

func (k kernel) checkMemlock(limit uint64, o Options) Finding {
	if limit == unix.RLIM_INFINITY {
		return okf("memlock", "no limit")
	}
	shown := units.Bytes(int64(limit))
	switch {
	case k.since(5, 11):
		return okf("memlock", "%s, which this kernel does not apply to eBPF maps", shown)
	case int64(limit) < withMargin(o.Memory):
		return warnf("memlock", "sudo prlimit --pid $$ --memlock=unlimited   # in a systemd unit: LimitMEMLOCK=infinity",
			"%s is too little for %s of eBPF maps", shown, units.Bytes(o.Memory)).at(o.lacking())
	}
	return okf("memlock", "%s", shown)
}

// asRoot is the command that repeats the examination with every privilege.
func asRoot(interfaces ...string) string {
	if len(interfaces) == 0 {
		return "sudo slwcache doctor"
	}
	return "sudo slwcache doctor --lan " + quote(strings.Join(interfaces, ","))
}

func checkPrivileges(o Options) (found []Finding, mayLoad bool) {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return []Finding{warnf("privileges", asRoot(o.Interfaces...), "cannot read this process's capabilities: %v", err)}, false
	}
	has := func(c int) bool { return sets[c/32].Effective>>(c%32)&1 != 0 }
	admin := has(unix.CAP_SYS_ADMIN) // includes the first two
	mayLoad = true
	for _, c := range []struct {
		name, use    string
		held, toLoad bool
	}{
		{"CAP_BPF", "load programs", admin || has(unix.CAP_BPF), true},
		{"CAP_PERFMON", "pass the verifier", admin || has(unix.CAP_PERFMON), true},
		{"CAP_NET_ADMIN", "attach to an interface", has(unix.CAP_NET_ADMIN), true},
		{"CAP_NET_RAW", "send frames", has(unix.CAP_NET_RAW), false},
	} {
		f := okf("privileges", "%s, to %s", c.name, c.use)
		if !c.held {
			f = warnf("privileges", asRoot(o.Interfaces...), "no %s, which --lan needs to %s; root and the packaged service have it", c.name, c.use).at(o.lacking())
			mayLoad = mayLoad && !c.toLoad
		}
		found = append(found, f)
	}
	return found, mayLoad
}

func checkLoading(o Options, mayLoad bool) Finding {
	if !mayLoad {
		return warnf("ebpf", asRoot(o.Interfaces...), "loading the programs was not tried, for lack of privileges")
	}
	specs, err := bpf.Specs()
	if err != nil {
		return refusal(err)
	}
	programs := 0
	for _, spec := range specs {
		if err := tryLoad(spec); err != nil {
			return refusal(err).at(o.lacking())
		}
		programs += len(spec.Programs)
	}
	return okf("ebpf", "the kernel loaded all %d programs; none was attached", programs)
}

// tryLoad has the kernel verify programs, with the smallest of maps.
func tryLoad(spec *ebpf.CollectionSpec) error {
	for _, m := range spec.Maps {
		if m.Type == ebpf.RingBuf {
			m.MaxEntries = uint32(os.Getpagesize())
		}
	}
	objects, err := ebpf.NewCollection(spec)
	if err == nil {
		objects.Close()
	}
	return err
}

func refusal(err error) Finding {
	if errors.Is(err, unix.EPERM) {
		return failf("ebpf", "sudo slwcache doctor   # on the host, outside any container or sandbox", "loading is forbidden, in spite of the capabilities: %v", err)
	}
	return failf("ebpf", upgrade, "the kernel refused a program: %v", err)
}
