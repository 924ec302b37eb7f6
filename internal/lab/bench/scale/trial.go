package scale

import (
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"strings"

	"slwcache/internal/lab/bench/measure"
)

// runner runs the program in a folder that holds the inputs.
type runner struct{ program, dir string }

func (s runner) run(ctx context.Context, command string) ([]byte, measure.Usage, error) {
	return measure.Execute(ctx, s.dir, append([]string{s.program, "--json"}, strings.Fields(command)...))
}

// withSize fills in the # of a command line or a file's name.
func withSize(pattern string, n int64) string {
	return strings.ReplaceAll(pattern, "#", strconv.FormatInt(n, 10))
}

// trial is a command line and its turns so far.
type trial struct {
	command        string
	output         []byte // of the latest turn
	work           float64
	seconds, peaks []float64
}

// take adds a turn to a trial.
func (s runner) take(ctx context.Context, t *trial) error {
	if err := forgetPeak(); err != nil {
		return err
	}
	output, usage, err := s.run(ctx, t.command)
	if err != nil {
		return err
	}
	t.output = output
	t.seconds = append(t.seconds, usage.CPU.Seconds())
	t.peaks = append(t.peaks, float64(usage.Peak))
	return nil
}

func (t *trial) cost() Cost {
	return Cost{Command: t.command, Seconds: measure.SpreadOf(t.seconds), Peak: measure.SpreadOf(t.peaks)}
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
