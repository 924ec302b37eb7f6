package doctor

import (
	"os"
	"slices"
)

// examine runs every check, in the calling thread's network namespace.
func examine(o Options) []Finding {
	k := thisKernel()
	memory := append(checkMemory(os.DirFS("/"), o.Memory), checkFileSize(o))
	if o.ProxyOnly {
		return append([]Finding{okf("privileges", "the proxies need none, and nothing of the kernel")}, memory...)
	}
	privileges, mayLoad := checkPrivileges(o)
	found := slices.Concat(
		[]Finding{k.checkVersion(), k.checkTCX(), checkLoading(o, mayLoad)},
		privileges, memory, []Finding{k.checkMemlock(memlock(), o)})
	if len(o.Interfaces) == 0 {
		return append(found, listCandidates()...)
	}
	for _, name := range o.Interfaces {
		found = append(found, checkInterface(name, o.Intercept, k)...)
	}
	return found
}

func checkInterface(name string, intercept bool, k kernel) []Finding {
	p, problem := findPort(name)
	if p == nil {
		return on(name, problem)
	}
	return on(name, slices.Concat(p.checkLink(), p.checkPath(intercept), []Finding{p.checkOffloads(k)}, p.checkPrograms(k), []Finding{p.checkCopies()})...)
}

// atStart leaves to the start itself what makes it fail.
func atStart(interfaces []string, intercept bool) (found []Finding) {
	for _, name := range interfaces {
		if p, _ := findPort(name); p != nil {
			found = append(found, on(name, slices.Concat(p.checkPath(intercept), p.checkPrograms(thisKernel()))...)...)
		}
	}
	return found
}

func unusable(interfaces []string) (found []Finding) {
	for _, name := range interfaces {
		if p, problem := findPort(name); p == nil {
			found = append(found, on(name, problem)...)
		}
	}
	return found
}

func on(name string, found ...Finding) []Finding {
	for i := range found {
		found[i].Interface = name
	}
	return found
}
