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

// Lengths of a stream: one that is only watched, and one with room for a fault.
const (
	shortStream = 3 * time.Second
	longStream  = 12 * time.Second
)

// TestProcess runs the built binary between real viewers and a real source.
func TestProcess(t *testing.T) {
	testenv.Root(t)
	binary := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, *clitest.Site){
		"run and status":    runAndStatus,
		"kill and restart":  killAndRestart,
		"freeze and thaw":   freezeAndThaw,
		"garbage passes":    garbagePasses,
		"errors are a line": errorsAreOneLine,
	} {
		for _, datapath := range []string{"kernel", "user"} {
			t.Run(name+"/"+datapath, func(t *testing.T) {
				t.Parallel()
				test(t, clitest.NewSite(t, binary, datapath, lab.Router))
			})
		}
	}
}

func wantCached(t *testing.T, seen lab.Counts) {
	t.Helper()
	if seen.Saved() < 0.5 { // the most is 1 - 1/clitest.SiteViewers
		t.Errorf("the cache saved only %.3f", seen.Saved())
	}
}

func runAndStatus(t *testing.T, s *clitest.Site) {
	s.Start("status").Wait().WantError(t, cli.ExitFailed, "no gateway answers")
	running := s.Run("--json")
	seen := s.Watch(1, shortStream).Finish()
	wantCached(t, seen)

	testenv.Eventually(t, "every request is counted", func() bool { return s.Status().Requests >= seen.Received })
	got := s.Status()
	switch {
	case got.Datapath != s.Datapath, got.Policy != "slw", got.LAN != lab.LANInterface:
		t.Errorf("wrong settings: %+v", got)
	case got.Requests > seen.Received+seen.Repeats, got.Hits == 0, (got.KernelHits > 0) != (s.Datapath == "kernel"):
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
	old := s.Watch(1, longStream)
	testenv.Eventually(t, "the cache answers", func() bool { return s.Status().Hits > clitest.PiecesASecond/2 })
	first.Signal(syscall.SIGKILL)
	first.Wait()
	old.AwaitUncached(1)

	s.Run()
	testenv.Eventually(t, "the old flows are noticed", func() bool { return s.Status().Passed["handshake_missed"].Flows == clitest.SiteViewers })
	old.Finish()
	if got := s.Status(); got.Requests != 0 || got.Passed["handshake_missed"].Datagrams == 0 {
		t.Errorf("flows without a handshake must only pass: %+v", got)
	}
	wantCached(t, s.Watch(2, shortStream).Finish())
}

func freezeAndThaw(t *testing.T, s *clitest.Site) {
	running := s.Run()
	viewers := s.Watch(1, longStream)
	testenv.Eventually(t, "the cache answers", func() bool { return s.Status().Hits > clitest.PiecesASecond/2 })
	running.Signal(syscall.SIGSTOP)
	viewers.AwaitUncached(3) // longer than a viewer waits before it asks again

	running.Signal(syscall.SIGCONT)
	thawed := viewers.Total()
	seen := viewers.Finish()
	if spared := int(seen.Received-thawed.Received) - int(seen.OriginSent-thawed.OriginSent); spared < 10*clitest.SiteViewers {
		t.Errorf("the cache supplied %d pieces after SIGCONT: %+v", spared, s.Status())
	}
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
