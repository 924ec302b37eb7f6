package cli

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

// TerminalProgressInterval is how often a terminal's line is rewritten, at most.
const TerminalProgressInterval = 100 * time.Millisecond

const (
	plainProgressInterval = 2 * time.Second
	eraseLine             = "\r\x1b[K"
	barWidth              = 30
)

// Progress rewrites one line on a terminal, and elsewhere writes a new one now
// and then. It is safe for concurrent use.
type Progress struct {
	w        io.Writer
	terminal bool
	label    string
	started  time.Time

	mu      sync.Mutex
	written time.Duration
}

// NewProgress starts a line on standard error. The label goes before a bar.
func NewProgress(e *Env, label string) *Progress {
	return &Progress{w: e.Stderr, terminal: e.Terminal, label: label, started: time.Now()}
}

// Set shows a bar. A negative fraction means that the end is not known.
func (p *Progress) Set(fraction float64) {
	elapsed := time.Since(p.started)
	if fraction < 0 {
		p.Show(elapsed, fmt.Sprintf("%s  %v", p.label, elapsed.Round(time.Second)))
		return
	}
	fraction = min(fraction, 1)
	line := fmt.Sprintf("%s  [%-*s] %3.0f%%", p.label, barWidth, strings.Repeat("=", int(fraction*barWidth)), 100*fraction)
	if fraction > 0.01 && elapsed > time.Second {
		line += fmt.Sprintf("  %v left", time.Duration(float64(elapsed)*(1-fraction)/fraction).Round(time.Second))
	}
	p.Show(elapsed, line)
}

// Show writes a line, unless the last was too recent.
func (p *Progress) Show(elapsed time.Duration, line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.terminal && elapsed/TerminalProgressInterval > p.written/TerminalProgressInterval:
		fmt.Fprint(p.w, eraseLine, line)
	case !p.terminal && elapsed/plainProgressInterval > p.written/plainProgressInterval:
		fmt.Fprintln(p.w, line)
	default:
		return
	}
	p.written = elapsed
}

// Done clears the line.
func (p *Progress) Done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal && p.written > 0 {
		fmt.Fprint(p.w, eraseLine)
	}
}
