// Package measure runs the programs that benchmarks compare, and reads what they used.
package measure

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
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

// Finish waits for a started program, and returns its standard output. An
// error has the program's last words.
func (p *Process) Finish() ([]byte, error) {
	if err := p.Wait(); err != nil {
		return nil, fmt.Errorf("run %s: %w%s", p.Args[0], err, lastWords(p.log.String()))
	}
	return p.output.Bytes(), nil
}

// Execute runs a program in a folder, and returns its standard output.
func Execute(ctx context.Context, dir string, command []string, env ...string) ([]byte, *os.ProcessState, error) {
	p := Command(ctx, command, env...)
	p.Dir = dir
	if err := p.Start(); err != nil {
		return nil, nil, fmt.Errorf("run %s: %w", command[0], err)
	}
	output, err := p.Finish()
	return output, p.ProcessState, err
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
