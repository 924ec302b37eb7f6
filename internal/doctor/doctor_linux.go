package doctor

import (
	"os"
	"slices"

	"slwcache/internal/units"
)

// examine runs every check, in the calling thread's network namespace.
func examine(o Options) []Finding {
	return append(examineHost(o), checkMulticast(o.Multicast, probeTime)...)
}

func examineHost(o Options) []Finding {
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
	return append(found, checkPorts(o.InterceptedPorts)...)
}

// checkPorts says what other ports than the usual one mean for the firewall.
func checkPorts(ports []uint16) []Finding {
	const http, https = 80, 443
	switch {
	case slices.Contains(ports, https):
		return []Finding{warnf("ports", "slwcache run --intercept-http=80   # and any other ports of plain HTTP",
			"port 443 is intercepted, but TLS is only tunnelled: it saves nothing, and takes the room of connections that would")}
	case slices.ContainsFunc(ports, func(port uint16) bool { return port != http }):
		return []Finding{okf("ports", "the gateway itself connects to origins on %s, which its firewall must allow as output", units.Ports(ports))}
	}
	return nil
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
