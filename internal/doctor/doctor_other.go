//go:build !linux

package doctor

import "runtime"

// examine says what works on this system.
func examine(o Options) []Finding { return []Finding{elsewhere(runtime.GOOS, o)} }

func atStart([]string, bool) []Finding { return nil }

func unusable(interfaces []string) (found []Finding) {
	for _, name := range interfaces {
		found = append(found, Finding{Interface: name, Text: "--lan needs Linux"})
	}
	return found
}
