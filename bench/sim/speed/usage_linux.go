package speed

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/units"
)

func checkSystem() error { return nil }

// threadTime is the calling thread's time on a core.
func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // fails only for an unknown clock
	return time.Duration(t.Nano())
}

func peakMemory(state *os.ProcessState) int64 {
	return int64(state.SysUsage().(*syscall.Rusage).Maxrss) * units.KiB //nolint:unconvert // 32 bits on some machines
}
