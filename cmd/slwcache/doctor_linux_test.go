package main

import (
	"encoding/json"
	"os"
	"strings"
	"syscall"
	"testing"

	"slwcache/internal/doctor"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestDoctorOnABridge(t *testing.T) {
	testenv.Root(t)
	const bridgeNF = "/proc/sys/net/bridge/bridge-nf-call-iptables"
	if _, err := os.Stat(bridgeNF); err != nil {
		testenv.Lack(t, "needs the module br_netfilter")
	}
	campus, err := lab.NewCampus(lab.CampusConfig{Topology: lab.Bridge, Viewers: 1, Sources: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { campus.Close() })
	if err := campus.Gateway.Do(func() error { return os.WriteFile(bridgeNF, []byte("1"), 0) }); err != nil {
		t.Fatal(err)
	}
	s := &site{Campus: campus, t: t, binary: testenv.Binary(t), datapath: "kernel"}
	want := func(exit int, levels map[string]doctor.Level) {
		t.Helper()
		o := s.start("doctor", "--lan", lab.LANInterface, "--memory", "16MiB", "--json").wait()
		var got doctor.Report
		if err := json.Unmarshal([]byte(o.stdout), &got); err != nil || o.exit != exit {
			t.Fatalf("got %+v (%v)", o, err)
		}
		for _, f := range got.Findings {
			if levels[f.Check] == f.Level {
				delete(levels, f.Check)
			}
		}
		if len(levels) > 0 {
			t.Errorf("no %v in %s", levels, o.stdout)
		}
	}

	running := s.run("--json")
	want(exitDone, map[string]doctor.Level{"ebpf": doctor.OK, "programs": doctor.OK, "bridge-nf": doctor.Warn, "slwcache": doctor.Warn})
	s.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	want(exitFailed, map[string]doctor.Level{"privileges": doctor.Fail, "ebpf": doctor.Warn, "mtu": doctor.OK, "bridge-nf": doctor.Warn, "slwcache": doctor.Warn})
	running.signal(syscall.SIGTERM)
	if log := running.wait().stderr; strings.Count(log, `"check":`) != 1 || !strings.Contains(log, "bridge-nf-call-iptables is 1") {
		t.Errorf("run should warn of bridge-nf and nothing else: %s", log)
	}
}
