package version

import (
	"runtime/debug"
	"testing"
)

func TestTheLinkerWinsOverBuildInfo(t *testing.T) {
	built := func(version string) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Version: version}}
	}
	for _, c := range []struct {
		linked string
		info   *debug.BuildInfo
		want   string
	}{
		{"1.2.3", built("v1.0.0"), "1.2.3"},
		{"", built("v1.0.0+dirty"), "1.0.0+dirty"},
		{"", built("(devel)"), "devel"},
		{"", built(""), "devel"},
		{"", nil, "devel"},
	} {
		if got := choose(c.linked, c.info); got != c.want {
			t.Errorf("choose(%q, %v) = %q, want %q", c.linked, c.info, got, c.want)
		}
	}
}
