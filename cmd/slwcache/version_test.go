package main

import (
	"strings"
	"testing"

	"slwcache/internal/version"
)

func TestVersion(t *testing.T) {
	for _, ask := range []string{"--version", "version"} {
		if o := slwcache(t, ask); o.exit != exitDone || !strings.HasPrefix(o.stdout, "slwcache "+version.String()+" (go") {
			t.Errorf("%s: %+v", ask, o)
		}
		if got := resultOf[versionResult](t, slwcache(t, ask, "--json")); got.Version != version.String() {
			t.Errorf("%s --json: %+v", ask, got)
		}
	}
}
