// Package measure runs the programs that benchmarks compare, and reads what they used.
package measure

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"slwcache/internal/units"
)

// Process is a program whose output is kept. Its Cmd may be adjusted before Start.
type Process struct {
	*exec.Cmd
	output, log bytes.Buffer
}

// Command prepares a program, with further environment variables.
func Command(ctx context.Context, command []string, env ...string) *Process {
	p := &Process{Cmd: exec.CommandContext(ctx, command[0], command[1:]...)}
	p.Env, p.Stdout, p.Stderr = append(os.Environ(), env...), &p.output, &p.log
	return p
}

// EndGently has the context's end send SIGTERM, so that the program can end its
// own children. It is killed 10 s later.
func (p *Process) EndGently() {
	p.Cancel, p.WaitDelay = func() error { return p.Process.Signal(syscall.SIGTERM) }, 10*time.Second
}

// Usage is what an ended program took.
type Usage struct {
	CPU time.Duration // in user space and in the kernel
	// Peak is the most that it had resident, in bytes. It starts from the peak
	// of its parent at the time.
	Peak int64
}

// Finish waits for a started program, and returns its standard output. An
// error has the program's last words.
func (p *Process) Finish() ([]byte, Usage, error) {
	if err := p.Wait(); err != nil {
		return nil, Usage{}, fmt.Errorf("run %s: %w%s", p.Args[0], err, lastWords(p.log.String()))
	}
	return p.output.Bytes(), Usage{p.ProcessState.UserTime() + p.ProcessState.SystemTime(), peakMemory(p.ProcessState)}, nil
}

// Execute is Start and then Finish.
func (p *Process) Execute() ([]byte, Usage, error) {
	if err := p.Start(); err != nil {
		return nil, Usage{}, fmt.Errorf("run %s: %w", p.Args[0], err)
	}
	return p.Finish()
}

// Execute runs a program in a folder, and returns its standard output.
func Execute(ctx context.Context, dir string, command []string, env ...string) ([]byte, Usage, error) {
	p := Command(ctx, command, env...)
	p.Dir = dir
	return p.Execute()
}

var colour = regexp.MustCompile("\x1b\\[[0-9;]*m")

// lastWords is a log's last line that says something, ready to end a message.
func lastWords(log string) string {
	log = strings.TrimSpace(colour.ReplaceAllString(log, ""))
	if log == "" {
		return ""
	}
	return ": " + units.Printable(log[strings.LastIndexByte(log, '\n')+1:])
}

// ProcField returns the number on the first line that starts with name, in a file from /proc.
func ProcField(text, name string) (int64, bool) {
	for line := range strings.Lines(text) {
		if f := strings.Fields(line); len(f) > 1 && f[0] == name {
			n, err := strconv.ParseInt(f[1], 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
