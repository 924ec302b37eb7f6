package bench

import (
	"os"
	"strings"
	"testing"

	"slwcache/internal/cli"
)

func TestPoliciesNamesTheFlagAtFault(t *testing.T) {
	slwcache(t, "bench", "policies").WantError(t, cli.ExitUsage, "--cachesim")
	for flags, want := range map[string]string{
		"--seeds 0":       "--seeds",
		"--size 0":        "--size: 0 is too little",
		"--size 50,50":    "named twice",
		"--warmup 1500ms": "--warmup must be whole seconds",
		"--warmup 1h":     "less than the duration",
		"--scale -1":      "--scale",
		"--peer ARC,,LHD": "--peer",
	} {
		args := append([]string{"bench", "policies", "--cachesim", os.Args[0]}, strings.Fields(flags)...)
		t.Run(flags, func(t *testing.T) { slwcache(t, args...).WantError(t, cli.ExitUsage, want) })
	}
}
