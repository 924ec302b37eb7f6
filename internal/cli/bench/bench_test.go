package bench

import (
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

var (
	program  = clitest.Program{Commands}
	slwcache = program.Run
)

func TestMain(m *testing.M) { clitest.Main(m) }

func TestSimChecksItsFlags(t *testing.T) {
	slwcache(t, "bench", "sim", "--turns", "0").WantError(t, cli.ExitUsage, "--turns")
	slwcache(t, "bench", "sim", "--cachesim", "./none0").WantError(t, cli.ExitUsage, "--cachesim")
}
