package clitest

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// Process is the built binary, running.
type Process struct {
	Cmd *exec.Cmd

	t      *testing.T
	ended  chan struct{}
	stdout bytes.Buffer
	stderr lockedBuffer
}

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// Start starts a command that ends with the test's context. start is (*exec.Cmd).Start, or a namespace's.
func Start(t *testing.T, cmd *exec.Cmd, start func(*exec.Cmd) error) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, t: t, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	if err := start(cmd); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		_ = cmd.Wait() // the exit status says it all
	}()
	t.Cleanup(func() {
		if o := p.Wait(); t.Failed() && cmd.Args[1] != "status" {
			t.Logf("%s: %+v", cmd, o)
		}
	})
	return p
}

// Log is its standard error so far.
func (p *Process) Log() string {
	p.stderr.mu.Lock()
	defer p.stderr.mu.Unlock()
	return p.stderr.text.String()
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.Cmd.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
}

// WantRunning ends the test if the process has ended.
func (p *Process) WantRunning() {
	p.t.Helper()
	select {
	case <-p.ended:
		p.t.Fatalf("%s has ended", p.Cmd)
	default:
	}
}

// Wait waits for its end.
func (p *Process) Wait() Outcome {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(2 * testenv.Patience):
		p.t.Fatalf("%s does not end", p.Cmd)
	}
	return Outcome{p.Cmd.ProcessState.ExitCode(), p.stdout.String(), p.Log()}
}
