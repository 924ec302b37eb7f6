package lab

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/safchain/ethtool"

	"slwcache/internal/testenv"
)

func campus(t *testing.T, cfg CampusConfig) *Campus {
	t.Helper()
	testenv.Root(t)
	if cfg.Topology == NAT {
		testenv.Program(t, "nft")
	}
	c, err := NewCampus(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func TestOnlyNATHidesTheViewer(t *testing.T) {
	for _, topology := range []Topology{Router, NAT, Bridge} {
		for _, ipv6 := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s,ipv6=%t", topology, ipv6), func(t *testing.T) {
				t.Parallel()
				c := campus(t, CampusConfig{Topology: topology, IPv6: ipv6, Viewers: 300, Sources: 2})
				viewer, err := c.LAN.ListenUDP(ViewerAddr(ipv6, 299))
				must(t, err)
				source, err := c.WAN.ListenUDP(SourceAddr(ipv6, 1))
				must(t, err)
				_, err = viewer.WriteToUDPAddrPort([]byte{1}, SourceAddr(ipv6, 1))
				must(t, err)
				must(t, source.SetReadDeadline(time.Now().Add(linkPatience)))
				_, from, err := source.ReadFromUDPAddrPort(make([]byte, 1))
				must(t, err)
				want := ViewerAddr(ipv6, 299).Addr()
				if topology == NAT {
					want = outside.addr(ipv6, gatewayHost)
				}
				if from.Addr() != want {
					t.Errorf("the source saw %s, want %s", from.Addr(), want)
				}
				must(t, viewer.Close())
				must(t, source.Close())
			})
		}
	}
}

func TestOffloadFollowsTheConfig(t *testing.T) {
	for _, off := range []bool{false, true} {
		c := campus(t, CampusConfig{NoOffload: off, Viewers: 1, Sources: 1})
		must(t, c.Gateway.Do(func() error {
			tool, err := ethtool.NewEthtool()
			must(t, err)
			defer tool.Close()
			features, err := tool.Features(LANInterface)
			if features["tx-checksum-ip-generic"] == off || features["rx-checksum"] == off {
				t.Errorf("NoOffload is %t, but the features are %v", off, features)
			}
			return err
		}))
	}
}

func TestProgramsStartInside(t *testing.T) {
	c := campus(t, CampusConfig{Viewers: 1, Sources: 1})
	var out bytes.Buffer
	cmd := exec.Command(testenv.Program(t, "cat"), "/proc/self/net/dev")
	cmd.Stdout = &out
	must(t, c.Gateway.Start(cmd))
	must(t, cmd.Wait())
	if !strings.Contains(out.String(), LANInterface+":") {
		t.Errorf("the program saw these interfaces:\n%s", &out)
	}
	home, err := os.ReadFile("/proc/thread-self/net/dev")
	must(t, err)
	if bytes.Contains(home, []byte(LANInterface+":")) {
		t.Error("the calling thread stayed in the namespace")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
