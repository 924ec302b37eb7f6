package tv

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// cpu is the relay's time on the cores so far, in user space and in the kernel.
func (r *relay) cpu() (time.Duration, error) {
	const schedulerClock = 2 // CPUCLOCK_SCHED, as clock_getcpuclockid(3) encodes it
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^r.pid<<3|schedulerClock), &t); err != nil {
		return 0, fmt.Errorf("read the CPU time of %s, which may have ended: %w", r.name, err)
	}
	return time.Duration(t.Nano()), nil
}
