//go:build !linux

package doctor

import "runtime"

// Examine says what works on this system.
func Examine(o Options) []Finding { return []Finding{elsewhere(runtime.GOOS, o)} }

func atStart([]string, bool) []Finding { return nil }
