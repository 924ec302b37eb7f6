package load

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/lab/bench/measure"
)

func setOf(cores ...int) *unix.CPUSet {
	var set unix.CPUSet
	for _, c := range cores {
		set.Set(c)
	}
	return &set
}

// onCores runs fn with the process confined to the last n cores that it may use.
func onCores(n int, fn func(cores []int) error) (err error) {
	all, err := measure.Cores()
	if err != nil {
		return err
	}
	if len(all) < n {
		return fmt.Errorf("this benchmark needs %d cores, and may use %d", n, len(all))
	}
	// With a Go processor each, the engine and the generators share the cores
	// as processes would, and do not wait on each other's system calls.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2 * n))
	defer func() { err = errors.Join(err, setAffinity(setOf(all...))) }()
	cores := all[len(all)-n:]
	if err := setAffinity(setOf(cores...)); err != nil {
		return err
	}
	return fn(cores)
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

// cost is the time that some work took, by the wall clock and on the cores.
type cost struct{ wall, cpu time.Duration }

func timed(work func() error) (cost, error) {
	start, startCPU := time.Now(), measure.ProcessTime()
	err := work()
	return cost{time.Since(start), measure.ProcessTime() - startCPU}, err
}
