package measure

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/units"
)

// FamilyTime is the time on a core of a process and its living children.
func FamilyTime(pid int) (time.Duration, error) {
	total, err := TimeOf(pid)
	if err != nil {
		return 0, err
	}
	children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	for field := range strings.FieldsSeq(string(children)) {
		child, _ := strconv.Atoi(field)
		used, _ := TimeOf(child) // nothing, if it has just ended
		total += used
	}
	return total, err
}

// Gauge reads the memory of a process.
type Gauge struct {
	status string
	files  []string // its memory files, whose pages need not be mapped and so escape RSS
}

// NewGauge is for a slwcache that has opened its cache.
func NewGauge(pid int) (*Gauge, error) {
	g := &Gauge{status: fmt.Sprintf("/proc/%d/status", pid)}
	open, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, file := range open {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "/memfd:") {
			g.files = append(g.files, file)
		}
	}
	if err == nil && len(g.files) == 0 {
		err = errors.New("found no memory file, so the bodies would go uncounted")
	}
	return g, err
}

// Read returns the resident bytes, with each page of the memory files counted once, and those files' share.
func (g *Gauge) Read() (total, files int64, err error) {
	status, err := os.ReadFile(g.status)
	if err != nil {
		return 0, 0, err
	}
	for _, file := range g.files {
		var stat unix.Stat_t
		if err := unix.Stat(file, &stat); err != nil {
			return 0, 0, fmt.Errorf("inspect %s: %w", file, err)
		}
		files += stat.Blocks * 512
	}
	kib := func(name string) int64 {
		n, _ := ProcField(string(status), name)
		return n * units.KiB
	}
	return max(kib("VmHWM:"), kib("RssAnon:")+kib("RssFile:")+max(files, kib("RssShmem:"))), files, nil
}
