package main

import (
	"encoding/json"
	"strings"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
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
	for name, test := range map[string]func(*testing.T, *site){
		"run and status":    runAndStatus,
		"kill and restart":  killAndRestart,
		"freeze and thaw":   freezeAndThaw,
		"garbage passes":    garbagePasses,
		"errors are a line": errorsAreOneLine,
	} {
		for _, datapath := range []string{"kernel", "user"} {
			t.Run(name+"/"+datapath, func(t *testing.T) {
				t.Parallel()
				test(t, newSite(t, binary, datapath))
			})
		}
	}
}

func wantCached(t *testing.T, seen lab.Counts) {
	t.Helper()
	if seen.Saved() < 0.5 { // the most is 1 - 1/siteViewers
		t.Errorf("the cache saved only %.3f", seen.Saved())
	}
}

func runAndStatus(t *testing.T, s *site) {
	s.start("status").wait().wantError(t, exitFailed, "no gateway answers")
	running := s.run("--json")
	seen := s.watch(1, shortStream).finish()
	wantCached(t, seen)

	s.await("every request is counted", func() bool { return s.status().Requests >= seen.Received })
	got := s.status()
	switch {
	case got.Datapath != s.datapath, got.Policy != "slw", got.LAN != lab.LANInterface:
		t.Errorf("wrong settings: %+v", got)
	case got.Requests > seen.Received+seen.Repeats, got.Hits == 0, (got.KernelHits > 0) != (s.datapath == "kernel"):
		t.Errorf("wrong counts: %+v", got)
	case got.MemoryUsed == 0, got.MemoryUsed > got.MemoryLimit, got.MemoryLimit != 16<<20:
		t.Errorf("wrong memory: %+v", got)
	case len(got.Channels) != 1 || got.Channels[0].Viewers != siteViewers || got.Channels[0].Traffic != got.Traffic:
		t.Errorf("wrong channels: %+v", got)
	}

	running.signal(syscall.SIGTERM)
	left := running.wait()
	if last := resultOf[admin.Status](t, left); last.Traffic != got.Traffic {
		t.Errorf("the last status has %+v, want %+v", last.Traffic, got.Traffic)
	}
	for line := range strings.Lines(left.stderr) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %s", line)
		}
	}

	running = s.run("--log-level", "error")
	running.signal(syscall.SIGINT)
	if left := running.wait(); left.exit != exitDone || left.stderr != "" || !strings.Contains(left.stdout, "Requests") {
		t.Errorf("after SIGINT: %+v", left)
	}
}

func killAndRestart(t *testing.T, s *site) {
	first := s.run()
	old := s.watch(1, longStream)
	s.await("the cache answers", func() bool { return s.status().Hits > piecesASecond/2 })
	first.signal(syscall.SIGKILL)
	first.wait()
	old.awaitUncached(1)

	s.run()
	s.await("the old flows are noticed", func() bool { return s.status().Passed["handshake_missed"].Flows == siteViewers })
	old.finish()
	if got := s.status(); got.Requests != 0 || got.Passed["handshake_missed"].Datagrams == 0 {
		t.Errorf("flows without a handshake must only pass: %+v", got)
	}
	wantCached(t, s.watch(2, shortStream).finish())
}

func freezeAndThaw(t *testing.T, s *site) {
	running := s.run()
	viewers := s.watch(1, longStream)
	s.await("the cache answers", func() bool { return s.status().Hits > piecesASecond/2 })
	running.signal(syscall.SIGSTOP)
	viewers.awaitUncached(3) // longer than a viewer waits before it asks again

	running.signal(syscall.SIGCONT)
	thawed := viewers.Total()
	seen := viewers.finish()
	if spared := int(seen.Received-thawed.Received) - int(seen.OriginSent-thawed.OriginSent); spared < 10*siteViewers {
		t.Errorf("the cache supplied %d pieces after SIGCONT: %+v", spared, s.status())
	}
}

func errorsAreOneLine(t *testing.T, s *site) {
	run := func(flags ...string) outcome {
		return s.start(append([]string{"run", "--datapath", s.datapath, "--memory", "16MiB"}, flags...)...).wait()
	}
	run("--lan", "none0").wantError(t, exitFailed, "none0", "ip link")

	s.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	run("--lan", lab.LANInterface).wantError(t, exitFailed, "privileges", "root")
	s.user = nil

	s.run()
	run("--lan", lab.WANInterface).wantError(t, exitFailed, admin.DefaultAddress+" is in use", "--admin")
	run("--lan", lab.LANInterface, "--admin", "").wantError(t, exitFailed, lab.LANInterface, "slwcache")
	s.status()
}
