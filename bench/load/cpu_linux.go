package load

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// pin confines the process to the last core that it may use, until undo.
func pin() (core int, undo func() error, err error) {
	var before, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return 0, nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	for seen, c := 0, 0; seen < before.Count(); c++ {
		if before.IsSet(c) {
			seen, core = seen+1, c
		}
	}
	one.Set(core)
	// With a Go processor each, the engine and the generator share the core
	// as two processes would, and do not wait on each other's system calls.
	procs := runtime.GOMAXPROCS(2)
	undo = func() error {
		runtime.GOMAXPROCS(procs)
		return setAffinity(&before)
	}
	if err := setAffinity(&one); err != nil {
		return 0, nil, errors.Join(err, undo())
	}
	return core, undo, nil
}

// setAffinity repeats until it finds no new thread, since one that starts
// meanwhile may inherit the old set.
func setAffinity(set *unix.CPUSet) error {
	done := map[int]bool{}
	for {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return fmt.Errorf("list threads: %w", err)
		}
		known := len(done)
		for _, t := range threads {
			id, err := strconv.Atoi(t.Name())
			if err != nil || done[id] {
				continue
			}
			if err := unix.SchedSetaffinity(id, set); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("set the CPU affinity: %w", err)
			}
			done[id] = true
		}
		if len(done) == known {
			return nil
		}
	}
}

// cpuTime is the process's time on a core, in user space and in the kernel.
func cpuTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t) // fails only for an unknown clock
	return time.Duration(t.Nano())
}
