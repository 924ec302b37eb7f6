package main

import (
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/version"
)

func TestVersion(t *testing.T) {
	for _, ask := range []string{"--version", "version"} {
		if o := slwcache(t, ask); o.Exit != cli.ExitDone || !strings.HasPrefix(o.Stdout, "slwcache "+version.String()+" (go") {
			t.Errorf("%s: %+v", ask, o)
		}
		if got := clitest.ResultOf[struct{ Version string }](t, slwcache(t, ask, "--json")); got.Version != version.String() {
			t.Errorf("%s --json: %+v", ask, got)
		}
	}
}
