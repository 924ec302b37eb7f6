// Package direct answers plain HTTP/1.1 GETs at half the CPU time of net/http's
// server: it parses a header only when it changes, and sends a stored one without a
// copy. It gives a connection back at its first request of another kind.
package direct

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/redact"
	"slwcache/internal/web/server/halfclose"
)

// maxHeaderBytes bounds the header of a request that the loop takes.
const maxHeaderBytes = 2 << 10

// MaxGapBytes bounds the empty lines that are skipped before a request (RFC 9112, section 2.2).
const MaxGapBytes = 64

const tooSlow = "HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

var endOfHeader = []byte("\r\n\r\n")

// Config is what the loops of one server share.
type Config struct {
	Log zerolog.Logger
	// A client has so long to send a header, and to begin the next.
	HeaderTimeout, IdleTimeout time.Duration
	Buffers                    httputil.BufferPool // all of BufferBytes
	BufferBytes                int
}

// Conn is a client's connection, which sets its own deadlines for writing.
type Conn interface {
	net.Conn
	io.ReaderFrom
	halfclose.Socket
	// Idle and Busy are called before and after the wait for a further request.
	Idle()
	Busy()
}

// Handler must not change r, or keep it past its return. It may decline, having written nothing.
type Handler func(w http.ResponseWriter, r *http.Request) (answered bool)

// loop serves one connection.
type loop struct {
	cfg    *Config
	conn   Conn
	socket *socket
	handle Handler
	ctx    watchedContext
	buffer []byte    // what has been read and not yet served
	size   int       // of the request in hand, which begins the buffer
	idled  time.Time // when the deadline was set, if it is that of an idle connection
	parser parser
	writer writer
	probe  halfclose.Probe
}

// step is what becomes of a connection after a request.
type step uint8

const (
	hangUp step = iota // also after a panic
	goOn
	handOver
)

// Serve answers the requests of c, whose socket may be nil. It returns what it has read from
// the first that it does not answer on, or nil if c must be closed. Closing c ends it.
func Serve(ctx context.Context, cfg *Config, c Conn, socket syscall.RawConn, handle Handler) (unread []byte) {
	l := &loop{cfg: cfg, conn: c, socket: newSocket(c, socket), handle: handle, buffer: make([]byte, 0, maxHeaderBytes)}
	l.ctx.Context, l.ctx.cancel = context.WithCancel(ctx)
	defer l.ctx.cancel()
	l.ctx.loop, l.parser.ctx = l, &l.ctx
	l.writer = writer{cfg: cfg, conn: c, socket: l.socket, probe: &l.probe, header: http.Header{}}
	next := l.take(cfg.HeaderTimeout)
	for next == goOn && l.ctx.Err() == nil {
		l.buffer = l.buffer[:copy(l.buffer, l.buffer[l.size:])]
		c.Idle()
		next = l.take(cfg.IdleTimeout)
	}
	if next == handOver {
		return l.buffer
	}
	return nil
}

// take reads a request, which the client has idle to begin, and answers it if it is the loop's.
func (l *loop) take(idle time.Duration) step {
	size, err := l.readHeader(idle)
	if err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) && len(l.buffer) > 0 {
			_, _ = l.conn.Write([]byte(tooSlow)) // it is closed either way
		}
		return hangUp
	}
	l.size = size
	l.conn.Busy()
	r := l.parser.parse(l.buffer[:l.size])
	if r == nil {
		return handOver
	}
	return l.answer(r)
}

// readHeader returns the size of the next request's header, or 0 if that is too long or oddly framed.
func (l *loop) readHeader(idle time.Duration) (int, error) {
	for begun, gap := false, 0; ; {
		for ; len(l.buffer) > 0 && (l.buffer[0] == '\r' || l.buffer[0] == '\n'); gap++ {
			if gap == MaxGapBytes {
				return 0, errors.ErrUnsupported
			}
			l.buffer = l.buffer[:copy(l.buffer, l.buffer[1:])]
		}
		if i := bytes.Index(l.buffer, endOfHeader); i >= 0 {
			return i + len(endOfHeader), nil
		}
		if len(l.buffer) == cap(l.buffer) || len(l.buffer) >= 4 && !bytes.HasPrefix(l.buffer, []byte("GET ")) || bytes.Contains(l.buffer, []byte("\n\n")) {
			return 0, nil
		}
		if !begun {
			begun = len(l.buffer) > 0
			if begun {
				idle = l.cfg.HeaderTimeout
			}
			l.allow(idle)
		}
		if err := l.fill(); err != nil {
			return 0, err
		}
	}
}

// allow sets the deadline for reading. That of an idle connection is moved only once a second.
func (l *loop) allow(wait time.Duration) {
	if wait == l.cfg.IdleTimeout && time.Since(l.idled) < time.Second {
		return
	}
	now := time.Now()
	l.idled = time.Time{}
	if wait == l.cfg.IdleTimeout {
		l.idled = now
	}
	_ = l.conn.SetReadDeadline(now.Add(wait)) // a closed connection fails the read too
}

func (l *loop) fill() error {
	n, err := l.socket.read(l.buffer[len(l.buffer):cap(l.buffer)])
	l.buffer = l.buffer[:len(l.buffer)+n]
	return err
}

// answer serves one request.
func (l *loop) answer(r *http.Request) (next step) {
	l.probe.Reset()
	l.ctx.begin()
	l.writer.begin(r.Close)
	defer func() {
		l.ctx.end()
		l.writer.free()
		if failure := recover(); failure != nil && failure != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			l.cfg.Log.Error().Str("panic", redact.Text(fmt.Sprint(failure))).Msg("a request failed")
		}
	}()
	if !l.handle(&l.writer, r) {
		return handOver
	}
	if l.writer.finish() {
		return goOn
	}
	return hangUp
}

// watchedContext ends when the client goes. Watching for that takes a
// goroutine, so it starts only once someone waits, which a hit never does.
type watchedContext struct {
	context.Context
	cancel context.CancelFunc
	loop   *loop

	mu            sync.Mutex
	serving       bool          // so the loop is not reading
	stop, stopped chan struct{} // nil unless it is watching
}

func (c *watchedContext) begin() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serving = true
}

func (c *watchedContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.loop; c.serving && c.stopped == nil {
		stop, stopped := make(chan struct{}), make(chan struct{})
		c.stop, c.stopped = stop, stopped
		_ = l.conn.SetReadDeadline(time.Time{})
		go func() {
			defer close(stopped)
			if l.gone(stop) {
				c.cancel()
			}
		}()
	}
	return c.Context.Done()
}

// gone reads ahead until the client goes, the buffer is full, or the reply ends.
func (l *loop) gone(stop <-chan struct{}) bool {
	for len(l.buffer) < cap(l.buffer) {
		if err := l.fill(); errors.Is(err, io.EOF) {
			return l.probe.Gone(l.conn, l.conn, stop)
		} else if err != nil {
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
	}
	return false
}

func (c *watchedContext) end() {
	c.mu.Lock()
	stop, stopped := c.stop, c.stopped
	c.serving, c.stopped = false, nil
	c.mu.Unlock()
	if stopped != nil {
		close(stop)
		_ = c.loop.conn.SetReadDeadline(time.Unix(1, 0))
		<-stopped
		c.loop.idled = time.Time{}
	}
}
