package doctor

import (
	"errors"
	"os"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"slwcache/bpf"
)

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
