package server

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"sync"
	"time"
)

// Most requests are plain GETs for video, and for those net/http's server costs
// more than the cache does, in time and in memory. So each connection begins in
// the loop below, and goes to net/http with its first request of another kind.

// directBuffer bounds the header of a request that the loop takes.
const directBuffer = 2 << 10

const tooSlow = "HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

var endOfHeader = []byte("\r\n\r\n")

// direct is one connection in the loop.
type direct struct {
	*Conn
	socket *socket
	ctx    watchedContext
	buffer []byte    // what has been read and not yet served
	size   int       // of the request in hand, which begins the buffer
	idled  time.Time // when the deadline was set, if it is that of an idle connection
	parser plainParser
	writer directWriter
}

// step is what becomes of a connection after a request.
type step uint8

const (
	hangUp step = iota // also after a panic
	goOn
	handOver
)

func (s *Server) runDirect(c *Conn, h *handover) {
	d := &direct{Conn: c, socket: newSocket(c.Conn, c.Socket), buffer: make([]byte, 0, directBuffer)}
	d.ctx.Context, d.ctx.cancel = context.WithCancel(AsServed(s.ctx))
	d.ctx.direct, d.parser.ctx = d, &d.ctx
	d.writer = directWriter{conn: c, socket: d.socket, header: http.Header{}}
	c.direct = true
	stop := context.AfterFunc(s.ctx, func() { _ = c.Close() })
	defer stop()
	defer d.ctx.cancel()
	next := d.take(s, c.timeout)
	for next == goOn && d.ctx.Err() == nil {
		d.buffer = d.buffer[:copy(d.buffer, d.buffer[d.size:])]
		c.Idle()
		next = d.take(s, keepAlive)
	}
	if next == handOver {
		c.unread, c.direct = d.buffer, false
		select {
		case h.conns <- c:
			return
		case <-s.ctx.Done():
		}
	}
	_ = c.Close()
}

// take reads a request, which the client has idle to begin, and answers it if it is the loop's.
func (d *direct) take(s *Server, idle time.Duration) step {
	var err error
	if d.size, err = d.readHeader(idle); err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) && len(d.buffer) > 0 {
			_, _ = d.Write([]byte(tooSlow)) // it is closed either way
		}
		return hangUp
	}
	d.Busy()
	r := d.parser.parse(d.buffer[:d.size])
	if r == nil {
		return handOver
	}
	return d.answer(s, r)
}

// readHeader returns the size of the next request's header, or 0 if that is too long or oddly framed.
func (d *direct) readHeader(idle time.Duration) (int, error) {
	for begun := false; ; {
		if i := bytes.Index(d.buffer, endOfHeader); i >= 0 {
			return i + len(endOfHeader), nil
		}
		if len(d.buffer) == cap(d.buffer) || len(d.buffer) >= 4 && !bytes.HasPrefix(d.buffer, []byte("GET ")) || bytes.Contains(d.buffer, []byte("\n\n")) {
			return 0, nil
		}
		if !begun {
			if begun = len(d.buffer) > 0; begun {
				idle = d.timeout
			}
			d.allow(idle)
		}
		if err := d.fill(); err != nil {
			return 0, err
		}
	}
}

// allow sets the deadline for reading. That of an idle connection is moved only once a second.
func (d *direct) allow(wait time.Duration) {
	if wait == keepAlive && time.Since(d.idled) < time.Second {
		return
	}
	now := time.Now()
	if d.idled = (time.Time{}); wait == keepAlive {
		d.idled = now
	}
	_ = d.SetReadDeadline(now.Add(wait)) // a closed connection fails the read too
}

func (d *direct) fill() error {
	n, err := d.socket.read(d.buffer[len(d.buffer):cap(d.buffer)])
	d.buffer = d.buffer[:len(d.buffer)+n]
	return err
}

// answer serves one request. One that the handler declines is left for net/http.
func (d *direct) answer(s *Server, r *http.Request) (next step) {
	d.ctx.begin()
	d.writer.begin(r.Close)
	defer func() {
		d.ctx.end()
		d.writer.free()
		if failure := recover(); failure != nil && failure != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			s.cfg.Log.Error().Interface("panic", failure).Msg("a request failed")
		}
	}()
	if !s.handle(&d.writer, r, d.Conn) {
		return handOver
	}
	if d.writer.finish() {
		return goOn
	}
	return hangUp
}

// watchedContext ends when the client goes. Watching for that takes a
// goroutine, so it starts only once someone waits, which a hit never does.
type watchedContext struct {
	context.Context
	cancel context.CancelFunc
	direct *direct

	mu      sync.Mutex
	serving bool          // so the loop is not reading
	stopped chan struct{} // nil unless it is watching
}

func (c *watchedContext) begin() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serving = true
}

func (c *watchedContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A client that has sent its next request is there.
	if d := c.direct; c.serving && c.stopped == nil && len(d.buffer) == d.size {
		stopped := make(chan struct{})
		c.stopped = stopped
		_ = d.SetReadDeadline(time.Time{})
		go func() {
			defer close(stopped)
			if err := d.fill(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
				c.cancel()
			}
		}()
	}
	return c.Context.Done()
}

func (c *watchedContext) end() {
	c.mu.Lock()
	stopped := c.stopped
	c.serving, c.stopped = false, nil
	c.mu.Unlock()
	if stopped != nil {
		_ = c.direct.SetReadDeadline(time.Unix(1, 0))
		<-stopped
		c.direct.idled = time.Time{}
	}
}
