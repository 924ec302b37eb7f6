package operate

import (
	"encoding/json"
	"os"
	"strings"
	"syscall"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/doctor"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func doctorOnABridge(t *testing.T, s *clitest.Site) {
	const bridgeNF = "/proc/sys/net/bridge/bridge-nf-call-iptables"
	if _, err := os.Stat(bridgeNF); err != nil {
		testenv.Lack(t, "needs the module br_netfilter")
	}
	if err := s.Gateway.Do(func() error { return os.WriteFile(bridgeNF, []byte("1"), 0) }); err != nil {
		t.Fatal(err)
	}
	want := func(exit int, levels map[string]doctor.Level) {
		t.Helper()
		o := s.Start("doctor", "--lan", lab.LANInterface, "--memory", "16MiB", "--json").Wait()
		var got doctor.Report
		if err := json.Unmarshal([]byte(o.Stdout), &got); err != nil || o.Exit != exit {
			t.Fatalf("got %+v (%v)", o, err)
		}
		for _, f := range got.Findings {
			if levels[f.Check] == f.Level {
				delete(levels, f.Check)
			}
		}
		if len(levels) > 0 {
			t.Errorf("no %v in %s", levels, o.Stdout)
		}
	}

	running := s.Run("--json")
	want(cli.ExitDone, map[string]doctor.Level{"ebpf": doctor.OK, "programs": doctor.OK, "bridge-nf": doctor.Warn, "slwcache": doctor.Warn})
	s.User = &syscall.Credential{Uid: 65534, Gid: 65534}
	want(cli.ExitFailed, map[string]doctor.Level{"privileges": doctor.Fail, "ebpf": doctor.Warn, "mtu": doctor.OK, "bridge-nf": doctor.Warn, "slwcache": doctor.Warn})
	running.Signal(syscall.SIGTERM)
	if log := running.Wait().Stderr; strings.Count(log, `"check":`) != 1 || !strings.Contains(log, "bridge-nf-call-iptables is 1") {
		t.Errorf("run should warn of bridge-nf and nothing else: %s", log)
	}
}
