package operate

import (
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// TestProcess runs the built binary between real viewers and a real source.
func TestProcess(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	binary := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, *clitest.Site){
		"run and status":    runAndStatus,
		"kill and restart":  killAndRestart,
		"freeze and thaw":   freezeAndThaw,
		"errors are a line": errorsAreOneLine,
		"garbage passes":    garbagePasses,
	} {
		for _, datapath := range []string{"kernel", "user"} {
			t.Run(name+"/"+datapath, func(t *testing.T) {
				t.Parallel()
				test(t, clitest.NewSite(t, binary, datapath, lab.Router))
			})
		}
	}
	for name, test := range map[string]struct {
		topology lab.Topology
		run      func(*testing.T, *clitest.Site)
	}{
		"intercepted video": {lab.Router, interceptedVideoCrossesOnceAndOutlivesTheGateway},
		"SIGHUP":            {lab.Router, hangUpOnALAN},
		"doctor":            {lab.Bridge, doctorOnABridge},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.run(t, clitest.NewSite(t, binary, "kernel", test.topology))
		})
	}
}

func runAndStatus(t *testing.T, s *clitest.Site) {
	s.Start("status").Wait().WantError(t, cli.ExitFailed, "no gateway answers")
	running := s.Run("--json")
	seen := s.Watch(1, 3*time.Second).Finish()

	testenv.Eventually(t, "every request is counted", func() bool { return s.Status().Requests >= seen.Received })
	got := s.Status()
	switch {
	case got.Datapath != s.Datapath, got.Policy != "slw", got.LAN != lab.LANInterface:
		t.Errorf("wrong settings: %+v", got)
	case got.Requests > seen.Received+seen.Repeats, got.Hits == 0, seen.OriginSent >= seen.Received, (got.KernelHits > 0) != (s.Datapath == "kernel"):
		t.Errorf("wrong counts: %+v", got)
	case got.MemoryUsed == 0, got.MemoryUsed > got.MemoryLimit, got.MemoryLimit != 16<<20:
		t.Errorf("wrong memory: %+v", got)
	case len(got.Channels) != 1 || got.Channels[0].Viewers != clitest.SiteViewers || got.Channels[0].Traffic != got.Traffic:
		t.Errorf("wrong channels: %+v", got)
	}

	running.Signal(syscall.SIGTERM)
	left := running.Wait()
	if last := clitest.ResultOf[admin.Status](t, left); last.Traffic != got.Traffic {
		t.Errorf("the last status has %+v, want %+v", last.Traffic, got.Traffic)
	}
	for line := range strings.Lines(left.Stderr) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %s", line)
		}
	}

	running = s.Run("--log-level", "error")
	running.Signal(syscall.SIGINT)
	if left := running.Wait(); left.Exit != cli.ExitDone || left.Stderr != "" || !strings.Contains(left.Stdout, "Requests") {
		t.Errorf("after SIGINT: %+v", left)
	}
}

func killAndRestart(t *testing.T, s *clitest.Site) {
	first := s.Run()
	old := s.Watch(1, clitest.Endless)
	old.AwaitCached()
	first.Signal(syscall.SIGKILL)
	first.Wait()
	old.AwaitUncached()

	s.Run()
	testenv.Eventually(t, "the old flows are noticed", func() bool {
		passed := s.Status().Passed["handshake_missed"]
		return passed.Flows == clitest.SiteViewers && passed.Datagrams > 0
	})
	old.Stop()
	if got := s.Status(); got.Requests != 0 {
		t.Errorf("flows without a handshake must only pass: %+v", got)
	}
	fresh := s.Watch(2, clitest.Endless)
	fresh.AwaitCached()
	fresh.Stop()
}

func freezeAndThaw(_ *testing.T, s *clitest.Site) {
	running := s.Run()
	viewers := s.Watch(1, clitest.Endless)
	viewers.AwaitCached()
	running.Signal(syscall.SIGSTOP)
	viewers.AwaitUncached()
	running.Signal(syscall.SIGCONT)
	viewers.AwaitCached()
	viewers.Stop()
}

func errorsAreOneLine(t *testing.T, s *clitest.Site) {
	run := func(flags ...string) clitest.Outcome {
		return s.Start(append([]string{"run", "--datapath", s.Datapath, "--memory", "16MiB"}, flags...)...).Wait()
	}
	run("--lan", "none0").WantError(t, cli.ExitFailed, "none0", "ip link")

	s.User = &syscall.Credential{Uid: 65534, Gid: 65534}
	run("--lan", lab.LANInterface).WantError(t, cli.ExitFailed, "privileges", "root")
	s.User = nil

	s.Run()
	run("--lan", lab.WANInterface).WantError(t, cli.ExitFailed, admin.DefaultAddress+" is in use", "--admin")
	run("--lan", lab.LANInterface, "--admin", "").WantError(t, cli.ExitFailed, lab.LANInterface, "slwcache")
	s.Status()
}
