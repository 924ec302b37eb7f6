package sim

import (
	"os"
	"strconv"
	"strings"

	"slwcache/internal/units"
)

// assumedMemory is taken as available where the system does not say.
const assumedMemory = 4 * units.GiB

// defaultMaxMemory is three quarters of what the machine, or the container, has available.
func defaultMaxMemory() int64 {
	available := int64(assumedMemory)
	if kib, ok := numberAfter("/proc/meminfo", "MemAvailable:"); ok {
		available = kib * units.KiB
	}
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		if limit, ok := numberAfter(path, ""); ok {
			available = min(available, limit)
		}
	}
	return available / 4 * 3
}

// numberAfter reads the number that follows a label in a file.
func numberAfter(path, label string) (int64, bool) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, false
	}
	_, rest, _ := strings.Cut(string(text), label)
	words := strings.Fields(rest)
	if len(words) == 0 {
		return 0, false
	}
	n, err := strconv.ParseInt(words[0], 10, 64)
	return n, err == nil
}
