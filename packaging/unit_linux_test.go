// Package packaging holds the tests that keep the systemd unit true to the program.
package packaging

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

const (
	unitFile      = "slwcache.service"
	installedPath = "/usr/bin/slwcache"
	maxExposure   = "25" // of systemd-analyze's 100
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	check(t, err)
	return string(text)
}

func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), testenv.Program(t, name), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, out)
	}
	return string(out)
}

// captures returns what the pattern's first group matches in each line, in order.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// settings returns the values that the unit gives to a key.
func settings(t *testing.T, key string) []string {
	t.Helper()
	values := captures("^"+key+"=(.*)", read(t, unitFile))
	if len(values) == 0 {
		t.Fatalf("%s does not set %s", unitFile, key)
	}
	return values
}

func words(t *testing.T, key string) []string {
	t.Helper()
	return strings.Fields(strings.Join(settings(t, key), " "))
}

// allowedCalls works out SystemCallFilter from systemd's own groups.
func allowedCalls(t *testing.T) map[string]bool {
	t.Helper()
	allowed := map[string]bool{}
	var set func(names []string, allow bool)
	set = func(names []string, allow bool) {
		for _, name := range names {
			if strings.HasPrefix(name, "@") {
				set(captures(`^ +([@\w-]+)$`, output(t, "systemd-analyze", "syscall-filter", name)), allow)
			} else {
				allowed[name] = allow
			}
		}
	}
	for _, value := range settings(t, "SystemCallFilter") {
		names, deny := strings.CutPrefix(value, "~")
		set(strings.Fields(names), !deny)
	}
	return allowed
}

// checkTrace requires that the unit's filters would have let through all that strace saw.
func checkTrace(t *testing.T, trace string) {
	t.Helper()
	used := map[string]bool{}
	for _, call := range captures(`^\d+ +(\w+)\(`, trace) {
		used[call] = true
	}
	if !used["bpf"] || !used["exit_group"] {
		t.Fatalf("the trace is not whole: it has only %v", slices.Sorted(maps.Keys(used)))
	}
	allowed := allowedCalls(t)
	for call := range used {
		if !allowed[call] {
			t.Errorf("SystemCallFilter forbids %s", call)
		}
	}
	families := words(t, "RestrictAddressFamilies")
	for _, family := range captures(`^\d+ +socket\((\w+)`, trace) {
		if !slices.Contains(families, family) {
			t.Errorf("RestrictAddressFamilies forbids %s", family)
		}
	}
	for key, forbidden := range map[string]string{
		"MemoryDenyWriteExecute": `mmap\(.*PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC`,
		"ProtectSystem":          `openat\(.*O_(?:WRONLY|RDWR)|(?:mkdir|unlink|rename)at2?\(`,
		"RestrictNamespaces":     `setns\(|unshare\(|clone3?\(.*CLONE_NEW`,
	} {
		if lines := captures(`^\d+ +((?:`+forbidden+`).*)`, trace); len(lines) > 0 {
			t.Errorf("%s forbids %s", key, lines[0])
		}
	}
	t.Logf("the gateway used %d different system calls", len(used))
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	// The verifier requires a program that exists.
	self, err := os.Executable()
	check(t, err)
	unit := filepath.Join(t.TempDir(), unitFile)
	check(t, os.WriteFile(unit, []byte(strings.ReplaceAll(read(t, unitFile), installedPath, self)), 0o644))
	// It only warns of a misspelt key, and may also warn of the machine's own units.
	if said := output(t, "systemd-analyze", "verify", "--man=no", unit); strings.Contains(said, unitFile) {
		t.Error(said)
	}
	t.Log(captures(`(Overall exposure.*)`, output(t, "systemd-analyze", "security", "--offline=true", "--threshold="+maxExposure, unit)))
	if most, given := words(t, "CapabilityBoundingSet"), words(t, "AmbientCapabilities"); !slices.Equal(most, given) {
		t.Errorf("the service is given %v, but may gain %v", given, most)
	}
}
