package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var capabilities = map[string]uintptr{
	"CAP_BPF": unix.CAP_BPF, "CAP_PERFMON": unix.CAP_PERFMON, "CAP_NET_ADMIN": unix.CAP_NET_ADMIN,
	"CAP_NET_RAW": unix.CAP_NET_RAW, "CAP_NET_BIND_SERVICE": unix.CAP_NET_BIND_SERVICE,
}

// SelfAsService returns a command that runs the test binary again as the user
// nobody, with only the capabilities that the systemd unit grants.
func SelfAsService(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	Root(t)
	unit, err := os.ReadFile(filepath.Join(ModuleRoot(t), "packaging", "slwcache.service"))
	granted := regexp.MustCompile(`(?m)^AmbientCapabilities=(.*)$`).FindSubmatch(unit)
	if granted == nil {
		t.Fatalf("found no capabilities in the unit: %v", err)
	}
	const nobody = 65534
	// By its usual path the binary lies in a folder that only root may enter.
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	for name := range strings.FieldsSeq(string(granted[1])) {
		c, known := capabilities[name]
		if !known {
			t.Fatalf("the unit grants %s, which this test does not know", name)
		}
		cmd.SysProcAttr.AmbientCaps = append(cmd.SysProcAttr.AmbientCaps, c)
	}
	return cmd
}
