package demo

import (
	"math"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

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

// As root the demo runs the real gateway, and otherwise its engine.
func TestReplayPredictsWhatTheGatewaySaves(t *testing.T) {
	// A gateway that waits for the CPU rightly lets requests pass, so one miss shows no fault.
	const attempts = 4
	for memory, tight := range map[string]bool{"16MiB": false, "256KiB": true} {
		t.Run(memory, func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(t.TempDir(), "crowd.pcap")
			for range attempts {
				live := clitest.ResultOf[demo.Result](t, slwcache(t, "demo", "--viewers", "30", "--channels", "3", "--duration", "10s",
					"--memory", memory, "--pcap-out", file, "--json"))
				got := clitest.ResultOf[prediction](t, slwcache(t, "replay", file, "--memory", memory, "--json"))
				t.Logf("predicted %.4f; %s saved %.4f of %.4f", got.Saved, live.Datapath, live.Saved, live.Ceiling)
				if got.Packets != live.Pcap.Packets || got.Delivered != live.Received || got.Delivered != live.Pcap.Delivered {
					t.Fatalf("replay read %+v of %+v, and the viewers received %d", got, live.Pcap, live.Received)
				}
				if short := got.Saved < live.Ceiling-0.05; short != tight {
					t.Fatalf("memory was too little: %v, want %v", short, tight)
				}
				if math.Abs(got.Saved-live.Saved) <= 0.02 {
					return
				}
			}
			t.Error("no prediction came within 2 points")
		})
	}
}

func TestDemoWithNoCacheWritesWhatTsharkReads(t *testing.T) {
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
