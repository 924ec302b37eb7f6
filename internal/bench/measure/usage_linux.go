package measure

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/units"
)

// CheckSystem says why this system cannot be measured, if it cannot.
func CheckSystem() error { return nil }

// ThreadTime is the calling thread's time on a core.
func ThreadTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }

// ProcessTime is this process's time on the cores, in user space and in the kernel.
func ProcessTime() time.Duration { return readClock(unix.CLOCK_PROCESS_CPUTIME_ID) }

func readClock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t) // fails only for an unknown clock
	return time.Duration(t.Nano())
}

// PeakMemory is the most that a process had resident, in bytes. It starts from
// the peak of its parent at the time.
func PeakMemory(state *os.ProcessState) int64 {
	return int64(state.SysUsage().(*syscall.Rusage).Maxrss) * units.KiB //nolint:unconvert // 32 bits on some machines
}
