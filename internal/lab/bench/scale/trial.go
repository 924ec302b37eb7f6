package scale

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"strings"

	"slwcache/internal/lab/bench/measure"
)

// runner runs the program in a folder that holds the inputs.
type runner struct{ program, dir string }

// trial is a command line, and how much work it last reported.
type trial struct {
	measure.Trial
	line string
	work float64
}

func (s runner) trial(line string, count counter) *trial {
	t := &trial{line: line, Trial: measure.Trial{Dir: s.dir, Command: append([]string{s.program, "--json"}, strings.Fields(line)...)}}
	if count != nil {
		t.Check = func(output []byte) (err error) {
			t.work, err = count(output)
			return err
		}
	}
	return t
}

// race calls check after each run.
func race(ctx context.Context, p measure.Plan, what string, check func() error, trials ...*trial) error {
	return measure.ByTurns(p, what, trials, func(t *trial) error {
		if err := errors.Join(forgetPeak(), t.Run(ctx)); err != nil {
			return fmt.Errorf("%s: %w", t.line, err)
		}
		return check()
	})
}

func (t *trial) cost() Cost {
	return Cost{t.line, measure.SpreadOf(t.Seconds), measure.SpreadOf(t.Peaks)}
}

// withSize fills in the # of a command line or a file's name.
func withSize(pattern string, n int64) string {
	return strings.ReplaceAll(pattern, "#", strconv.FormatInt(n, 10))
}

// forgetPeak undoes what making an input added to this process's peak memory,
// from which a child's starts.
func forgetPeak() error {
	const resetPeak = "5" // proc_pid_clear_refs(5)
	debug.FreeOSMemory()
	if err := os.WriteFile("/proc/self/clear_refs", []byte(resetPeak), 0); err != nil {
		return fmt.Errorf("reset the peak memory: %w", err)
	}
	return nil
}
