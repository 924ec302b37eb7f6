package doctor

import (
	"os"
	"strings"

	"github.com/vishvananda/netlink"
)

func atStart(interfaces []string, _ bool) (found []Finding) {
	for _, name := range interfaces {
		dev, err := netlink.LinkByName(name)
		if err != nil || dev.Attrs().MasterIndex != 0 {
			continue
		}
		f := okf("forwarding", "on")
		if text, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + name + "/forwarding"); strings.TrimSpace(string(text)) == "0" {
			f = warnf("forwarding", "sudo sysctl -w net.ipv4.ip_forward=1", "IPv4 is not forwarded")
		}
		f.Interface = name
		found = append(found, f)
	}
	return found
}
