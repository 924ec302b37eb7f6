// Package version says which release of slwcache this is.
package version

import (
	"runtime/debug"
	"strings"
)

// linked is set with -ldflags "-X slwcache/internal/version.linked=1.2.3".
var linked string

// String returns the version that the linker was given, or else the one that
// Go took from the git checkout, or else "devel".
func String() string {
	info, _ := debug.ReadBuildInfo()
	return choose(linked, info)
}

func choose(linked string, info *debug.BuildInfo) string {
	if linked != "" {
		return linked
	}
	if info == nil || info.Main.Version == "" || info.Main.Version == "(devel)" {
		return "devel"
	}
	return strings.TrimPrefix(info.Main.Version, "v")
}
