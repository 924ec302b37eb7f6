package demo

import (
	"math"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/demo"
	"slwcache/internal/testenv"
)

// prediction is the part of a replay's JSON that a demo can check.
type prediction struct {
	Packets   int64   `json:"packets"`
	Delivered uint64  `json:"delivered"`
	Saved     float64 `json:"saved"`
}

// predict plays a crowd, and replays its capture.
func predict(t *testing.T, memory, flags string) (demo.Result, prediction) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "crowd.pcap")
	live := clitest.ResultOf[demo.Result](t, slwcache(t, append(strings.Fields("demo --admin= --json "+flags), "--memory", memory, "--pcap-out", file)...))
	got := clitest.ResultOf[prediction](t, slwcache(t, "replay", file, "--memory", memory, "--json"))
	if got.Packets != live.Pcap.Packets || got.Delivered != live.Received || got.Delivered != live.Pcap.Delivered {
		t.Fatalf("replay read %+v of %+v, and the viewers received %d", got, live.Pcap, live.Received)
	}
	return live, got
}

// In virtual time: a gateway that waits for the CPU rightly lets requests pass.
func TestReplayPredictsWhatTheEngineSaves(t *testing.T) {
	t.Parallel()
	for memory, tight := range map[string]bool{"16MiB": false, "256KiB": true} {
		synctest.Test(t, func(t *testing.T) {
			live, got := predict(t, memory, "--wire in-process --viewers 30 --channels 3 --duration 10s")
			if short := got.Saved < live.Ceiling-0.05; short != tight || math.Abs(got.Saved-live.Saved) > 0.02 {
				t.Errorf("%s: predicted %.4f, and saved %.4f of %.4f", memory, got.Saved, live.Saved, live.Ceiling)
			}
		})
	}
}

func TestReplayCountsWhatRealViewersReceive(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	live, got := predict(t, "16MiB", "--wire namespaces --viewers 6 --channels 2 --duration 2s")
	if math.Abs(got.Saved-live.Ceiling) > 0.02 || live.Saved > live.Ceiling {
		t.Errorf("predicted %.4f, and saved %.4f of %.4f", got.Saved, live.Saved, live.Ceiling)
	}
}

func TestDemoWithNoCacheWritesWhatTsharkReads(t *testing.T) {
	t.Parallel()
	for _, wire := range []string{demo.WireAuto, demo.WireInProcess} {
		t.Run(wire, func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(t.TempDir(), "crowd.pcap")
			r := clitest.ResultOf[demo.Result](t, slwcache(t, "demo", "--viewers", "4", "--duration", "1s", "--wire", wire, "--no-cache", "--pcap-out", file, "--json"))
			if r.Received == 0 || r.OriginSent < r.Received || r.Datapath != "none" || r.Pcap.Delivered != r.Received {
				t.Errorf("got %+v with %+v", r, r.Pcap)
			}
			sound, err := exec.Command(testenv.Program(t, "tshark"), "-n", "-r", file, "-o", "udp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE",
				"-Y", "eth && ip.checksum.status == 1 && udp.checksum.status == 1").Output()
			if got := int64(strings.Count(string(sound), "\n")); err != nil || got != r.Pcap.Packets {
				t.Errorf("tshark found %d sound packets of %d: %v", got, r.Pcap.Packets, err)
			}
		})
	}
}

func TestDemoRefusesACaptureItCannotWrite(t *testing.T) {
	file := filepath.Join(t.TempDir(), "absent", "crowd.pcap")
	slwcache(t, "demo", "--wire", demo.WireInProcess, "--pcap-out", file).WantError(t, cli.ExitFailed, "--pcap-out", "absent")
	slwcache(t, "demo", "--pcap-out", "-").WantError(t, cli.ExitUsage, "--pcap-out")
	slwcache(t, "demo", "--no-cache", "--policy", "lru").WantError(t, cli.ExitUsage, "--policy", "--no-cache")
}
