package doctor

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

const lan = lab.LANInterface

// rig is a campus whose gateway is examined.
type rig struct {
	*testing.T
	*lab.Campus
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, cfg lab.CampusConfig) rig {
	testenv.Root(t)
	for _, program := range []string{"sh", "ip", "tc", "sysctl", "ethtool", "nft"} {
		testenv.Program(t, program)
	}
	cfg.Viewers, cfg.Sources = viewers, 1
	campus, err := lab.NewCampus(cfg)
	check(t, err)
	t.Cleanup(func() { check(t, campus.Close()) })
	r := rig{t, campus}
	if cfg.Topology == lab.Bridge {
		if _, err := os.Stat("/proc/sys/net/bridge"); err != nil {
			testenv.Lack(t, "needs the module br_netfilter")
		}
		r.sh("sysctl -w net.bridge.bridge-nf-call-iptables=0 net.bridge.bridge-nf-call-ip6tables=0")
	}
	return r
}

// sh runs a script on the gateway.
func (r rig) sh(script string) string { r.Helper(); return r.shIn(r.Gateway, script) }

func (r rig) shIn(ns *lab.Namespace, script string) string {
	r.Helper()
	var out []byte
	if err := ns.Do(func() (err error) {
		out, err = exec.CommandContext(r.Context(), "sh", "-ec", `sudo() { "$@"; }; `+script).CombinedOutput()
		return err
	}); err != nil {
		r.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// examine is examine for the interfaces alone, which spares the trial load.
func (r rig) examine(name string, intercept bool) (found []Finding) {
	check(r, r.Gateway.Do(func() error {
		found = checkInterface(name, intercept, thisKernel())
		return nil
	}))
	return found
}

func options(interfaces ...string) Options {
	return Options{Interfaces: interfaces, Memory: 16 * units.MiB}
}

func troubles(found []Finding) []Finding {
	return slices.DeleteFunc(slices.Clone(found), func(f Finding) bool { return f.Level == OK })
}

// wantOnly requires one trouble, whose "level check: text" starts with want, or for "" none.
func wantOnly(t testing.TB, found []Finding, want string) (f Finding) {
	t.Helper()
	bad := troubles(found)
	if len(bad) == 0 && want == "" {
		return f
	}
	if len(bad) != 1 || want == "" || bad[0].Fix == "" || !strings.HasPrefix(string(bad[0].Level)+" "+bad[0].Check+": "+bad[0].Text, want) {
		t.Fatalf("want only %q, got %+v", want, bad)
	}
	return bad[0]
}
