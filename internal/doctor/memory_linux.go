package doctor

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"slwcache/internal/units"
)

func withMargin(memory int64) int64 { return memory + memory/SlackDivisor + Headroom }

// checkMemory reads /proc and /sys below root.
func checkMemory(root fs.FS, memory int64) []Finding {
	return []Finding{checkAvailable(root, memory), checkCgroup(root, memory)}
}

func checkAvailable(root fs.FS, memory int64) Finding {
	text, _ := fs.ReadFile(root, "proc/meminfo")
	sizes := map[string]int64{}
	for line := range strings.Lines(string(text)) {
		var name string
		var kib int64
		if _, err := fmt.Sscan(line, &name, &kib); err == nil {
			sizes[name] = kib * units.KiB
		}
	}
	total := sizes["MemTotal:"]
	available, known := sizes["MemAvailable:"]
	if !known {
		return warnf("memory", "sudo mount -t proc proc /proc", "/proc/meminfo does not say how much is available")
	}
	state := fmt.Sprintf("%s of %s is available, and --memory %s takes up to %s",
		units.Bytes(available), units.Bytes(total), units.ExactSize(memory), units.Bytes(withMargin(memory)))
	switch {
	case total < memory:
		return failf("memory", smaller(available), "%s", state)
	case available < withMargin(memory):
		return warnf("memory", smaller(available), "%s", state)
	}
	return okf("memory", "%s", state)
}

// smaller sets the largest cache, in whole MiB, that fits in room with its margin.
func smaller(room int64) string {
	fits := (room - Headroom) / (SlackDivisor + 1) * SlackDivisor / units.MiB
	return fmt.Sprintf("export SLWCACHE_MEMORY=%dMiB   # or as --memory, or memory in the config", max(fits, 1))
}

func checkCgroup(root fs.FS, memory int64) Finding {
	limit, file := cgroupLimit(root)
	if file == "" {
		return okf("cgroup", "no limit on this process's memory")
	}
	need := withMargin(memory)
	if limit >= need {
		return okf("cgroup", "memory is limited to %s", units.Bytes(limit))
	}
	f := warnf("cgroup", fmt.Sprintf("echo %d | sudo tee %s   # in a systemd unit: MemoryMax=", need, quote("/"+file)),
		"memory is limited to %s, and --memory %s takes up to %s", units.Bytes(limit), units.ExactSize(memory), units.Bytes(need))
	if limit < memory {
		return f.at(Fail)
	}
	return f
}

// cgroupLimit returns the lowest limit on this process's cgroup and those above
// it, of either version, and the file that sets it.
func cgroupLimit(root fs.FS) (limit int64, file string) {
	limit = 1 << 62 // version 1 writes "none" as nearly 1 << 63
	text, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(text)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controllers, group, _ := strings.Cut(rest, ":")
		mount, name := "sys/fs/cgroup", "memory.max"
		if slices.Contains(strings.Split(controllers, ","), "memory") {
			mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		} else if controllers != "" {
			continue
		}
		for dir := path.Join(mount, group); strings.HasPrefix(dir, mount); dir = path.Dir(dir) {
			value, _ := fs.ReadFile(root, path.Join(dir, name))
			if n, err := strconv.ParseInt(strings.TrimSpace(string(value)), 10, 64); err == nil && n < limit {
				limit, file = n, path.Join(dir, name)
			}
		}
	}
	return limit, file
}

// checkFileSize matters since a proxy's cache lies in a file in memory.
func checkFileSize(o Options) Finding {
	const check = "file size"
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &limit); err != nil || limit.Cur == unix.RLIM_INFINITY {
		return okf(check, "no limit on the size of this process's files")
	}
	need := cmp.Or(o.LargestCache, o.Memory)
	if limit.Cur >= uint64(need) {
		return okf(check, "files are limited to %s", units.Bytes(limit.Cur))
	}
	f := warnf(check, "ulimit -f unlimited   # in a systemd unit: LimitFSIZE=infinity",
		"files are limited to %s, and a proxy's cache of %s lies in a file in memory", units.Bytes(limit.Cur), units.Bytes(need))
	if o.LargestCache > 0 {
		return f.at(Fail)
	}
	return f
}
