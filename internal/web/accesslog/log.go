// Package accesslog writes a line for each HTTP request. Viewers only add to a
// queue, so that a slow or full disk costs lines and never time.
package accesslog

import (
	"bytes"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/redact"
	"slwcache/internal/units"
)

const (
	maxQueued = units.MiB // and as much again is being written
	// gatherTime lets a busy proxy write many lines at once.
	gatherTime = 10 * time.Millisecond
	closeTime  = 2 * time.Second // for the last lines
)

// Log is safe for concurrent use. A nil one is off.
type Log struct {
	warnings   *front.Warnings
	logViewers bool
	secrets    atomic.Pointer[redact.Rules]
	on         atomic.Bool
	lost       atomic.Uint64
	wake       chan struct{}
	stop, done chan struct{}

	mu     sync.Mutex
	queue  []byte
	file   *os.File // the newest; nil when off
	taken  bool     // whether the writer has it, and so will close it
	closed bool
}

// New returns a log that is off, and must be closed. Without logViewers it names only viewers' networks.
func New(warnings *front.Warnings, logViewers bool) *Log {
	l := &Log{warnings: warnings, logViewers: logViewers, wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{})}
	l.Hide(redact.Rules{})
	go l.run()
	return l
}

// Open opens a file for Use, and returns nil for "". It does not wait for a pipe's reader.
func Open(path string) (*os.File, error) {
	if path == "" {
		return nil, nil
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
}

// Use sends further lines to a file, which the log will close, or with nil turns it off.
func (l *Log) Use(file *os.File) {
	l.mu.Lock()
	unused := file
	if !l.closed {
		unused = l.file
		if l.taken {
			unused = nil
		}
		l.file, l.taken = file, false
		l.on.Store(file != nil)
	}
	l.mu.Unlock()
	_ = unused.Close() // nothing was written to it, and nil only fails
	l.signal()
}

// Reopen opens the file by its name again, after a rotation. If that fails, lines go on to the old one.
func (l *Log) Reopen() {
	l.mu.Lock()
	old := l.file
	l.mu.Unlock()
	if old == nil {
		return
	}
	if file, err := Open(old.Name()); err != nil {
		l.warn("access_log_reopen", "the access log goes on in its old file: "+err.Error(), "let slwcache write to its folder, and reload")
	} else {
		l.Use(file)
	}
}

// On reports whether requests are logged.
func (l *Log) On() bool { return l != nil && l.on.Load() }

// Lost returns how many lines could not be written.
func (l *Log) Lost() uint64 {
	if l == nil {
		return 0
	}
	return l.lost.Load()
}

func (l *Log) warn(reason, message, setting string) {
	l.warnings.Raise(front.Cause{Front: "http", Reason: reason, Message: message, Setting: setting})
}

func (l *Log) lose(lines int, why string) {
	l.lost.Add(uint64(lines))
	l.warn("access_log", "lines of the access log are lost: "+why, "free its disk, or move access_log")
}

func (l *Log) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Log) add(line []byte) {
	l.mu.Lock()
	fits := len(l.queue)+len(line) <= maxQueued
	if fits {
		l.queue = append(l.queue, line...)
	}
	l.mu.Unlock()
	if fits {
		l.signal()
	} else {
		l.lose(1, "its file takes them too slowly")
	}
}

func (l *Log) run() {
	defer close(l.done)
	var out output
	defer func() { _ = out.file.Close() }()
	var lines []byte
	for last := false; !last; {
		select {
		case <-l.wake:
			time.Sleep(gatherTime)
		case <-l.stop:
			last = true
		}
		l.mu.Lock()
		lines, l.queue = l.queue, lines[:0]
		file := l.file
		l.taken = true
		l.mu.Unlock()
		if file != nil {
			out.turnTo(file)
		}
		if unwritten, err := out.write(lines); err != nil {
			l.lose(unwritten, err.Error())
		}
		out.turnTo(file) // only now if it is off, so that the last lines have had a file
	}
}

// output is the file in the writer's hands.
type output struct {
	file *os.File
	torn bool // it ends within a line
}

func (o *output) turnTo(file *os.File) {
	if file != o.file {
		before, _ := o.file.Stat() // nil is the same as no file
		after, _ := file.Stat()
		_ = o.file.Close() // every write has been checked
		o.file, o.torn = file, o.torn && os.SameFile(before, after)
	}
}

func (o *output) write(lines []byte) (unwritten int, err error) {
	if o.file == nil || len(lines) == 0 {
		return 0, nil
	}
	n := 0
	if o.torn {
		_, err = o.file.WriteString("\n")
	}
	if err == nil {
		n, err = o.file.Write(lines)
		o.torn = n > 0 && lines[n-1] != '\n'
	}
	return bytes.Count(lines[n:], []byte("\n")), err
}

// Close writes what is queued, unless the disk is stuck. It is called once.
func (l *Log) Close() {
	l.mu.Lock()
	l.closed = true
	l.on.Store(false)
	l.mu.Unlock()
	close(l.stop)
	select {
	case <-l.done:
	case <-time.After(closeTime):
		l.mu.Lock()
		queued := bytes.Count(l.queue, []byte("\n"))
		l.queue = nil
		l.mu.Unlock()
		l.lose(queued, "its file is stuck")
	}
}
