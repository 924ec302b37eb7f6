package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

const (
	terminalProgressGap = 100 * time.Millisecond
	plainProgressGap    = 2 * time.Second
	eraseLine           = "\r\x1b[K"
	barWidth            = 30
)

// progress rewrites one line on a terminal, and elsewhere writes a new one now
// and then. It is safe for concurrent use.
type progress struct {
	w        io.Writer
	terminal bool
	label    string
	started  time.Time

	mu      sync.Mutex
	written time.Duration
}

func newProgress(e *env, label string) *progress {
	return &progress{w: e.stderr, terminal: e.terminal, label: label, started: time.Now()}
}

// set shows a bar. A negative fraction means that the end is not known.
func (p *progress) set(fraction float64) {
	elapsed := time.Since(p.started)
	if fraction < 0 {
		p.show(elapsed, fmt.Sprintf("%s  %v", p.label, elapsed.Round(time.Second)))
		return
	}
	fraction = min(fraction, 1)
	line := fmt.Sprintf("%s  [%-*s] %3.0f%%", p.label, barWidth, strings.Repeat("=", int(fraction*barWidth)), 100*fraction)
	if fraction > 0.01 && elapsed > time.Second {
		line += fmt.Sprintf("  %v left", time.Duration(float64(elapsed)*(1-fraction)/fraction).Round(time.Second))
	}
	p.show(elapsed, line)
}

// show writes a line, unless the last was too recent.
func (p *progress) show(elapsed time.Duration, line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.terminal && elapsed/terminalProgressGap > p.written/terminalProgressGap:
		fmt.Fprint(p.w, eraseLine, line)
	case !p.terminal && elapsed/plainProgressGap > p.written/plainProgressGap:
		fmt.Fprintln(p.w, line)
	default:
		return
	}
	p.written = elapsed
}

// done clears the line.
func (p *progress) done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal && p.written > 0 {
		fmt.Fprint(p.w, eraseLine)
	}
}
