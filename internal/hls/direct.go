package hls

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Most requests are plain GETs for video, and for those net/http's server costs
// more than the cache does, in time and in memory. So each connection begins in
// the loop below, and goes to net/http with its first request of another kind.

// directBuffer bounds the header of a request that the loop takes.
const directBuffer = 2 << 10

const tooSlow = "HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"

var (
	endOfHeader  = []byte("\r\n\r\n")
	directServer = new(http.Server)
)

// handover is the listener from which net/http gets those connections.
type handover struct {
	net.Listener
	conns chan net.Conn
	ended chan error
	done  <-chan struct{}
}

func (p *Proxy) serveDirectly(l net.Listener) net.Listener {
	h := &handover{Listener: l, conns: make(chan net.Conn), ended: make(chan error), done: p.ctx.Done()}
	go func() {
		for {
			accepted, err := l.Accept()
			if c, ok := accepted.(*conn); ok {
				go p.runDirect(c, h)
				continue
			}
			// net/http knows which errors to wait out.
			select {
			case h.ended <- err:
			case <-p.ctx.Done():
				return
			}
			if errors.Is(err, net.ErrClosed) {
				return
			}
		}
	}()
	return h
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case err := <-h.ended:
		return nil, err
	case <-h.done:
		return nil, net.ErrClosed
	}
}

// direct is one connection in the loop.
type direct struct {
	*conn
	ctx    context.Context
	cancel context.CancelFunc
	buffer []byte // what has been read and not yet served
	writer directWriter
}

func (p *Proxy) runDirect(c *conn, h *handover) {
	d := &direct{conn: c, buffer: make([]byte, 0, directBuffer)}
	// ReverseProxy aborts a cut reply only if it finds a server in the context.
	base := context.WithValue(p.ctx, http.ServerContextKey, directServer)
	d.ctx, d.cancel = context.WithCancel(context.WithValue(base, connKey{}, c))
	stop := context.AfterFunc(p.ctx, func() { _ = c.Close() })
	defer stop()
	defer d.cancel()
	for idle := c.timeout; d.ctx.Err() == nil; idle = keepAlive {
		size, err := d.readHeader(idle)
		if err != nil {
			if errors.Is(err, os.ErrDeadlineExceeded) && len(d.buffer) > 0 {
				_, _ = c.Write([]byte(tooSlow)) // it is closed either way
			}
			break
		}
		r := parsePlain(d.buffer[:size])
		if r == nil || c.refused || !p.isVideo(c, r) {
			c.unread = d.buffer
			select {
			case h.conns <- c:
				return
			case <-p.ctx.Done():
			}
			break
		}
		d.buffer = d.buffer[:copy(d.buffer, d.buffer[size:])]
		if !d.answer(p, r) {
			break
		}
	}
	_ = c.Close()
}

// readHeader returns the size of the next request's header, or 0 if that is too long or oddly framed.
// The client has idle to begin it.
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
			_ = d.SetReadDeadline(time.Now().Add(idle)) // a closed connection fails the read too
		}
		if err := d.fill(); err != nil {
			return 0, err
		}
	}
}

func (d *direct) fill() error {
	n, err := d.Conn.Read(d.buffer[len(d.buffer):cap(d.buffer)])
	d.buffer = d.buffer[:len(d.buffer)+n]
	return err
}

type headerParser struct {
	text  bytes.Reader
	lines *bufio.Reader
}

var parsers = sync.Pool{New: func() any { return &headerParser{lines: bufio.NewReaderSize(nil, directBuffer)} }}

// parsePlain returns a well-formed HTTP/1.1 GET with no body, or else nil.
func parsePlain(header []byte) *http.Request {
	parser, _ := parsers.Get().(*headerParser)
	defer parsers.Put(parser)
	parser.text.Reset(header)
	parser.lines.Reset(&parser.text)
	r, err := http.ReadRequest(parser.lines)
	if err != nil || parser.lines.Buffered() > 0 || r.Method != http.MethodGet || r.Proto != "HTTP/1.1" || r.Body != http.NoBody ||
		r.Host == "" || !httpguts.ValidHostHeader(r.Host) || r.Header["Upgrade"] != nil || r.Header["Expect"] != nil {
		return nil
	}
	for name := range r.Header {
		if !httpguts.ValidHeaderFieldName(name) {
			return nil
		}
	}
	return r
}

func (p *Proxy) isVideo(c *conn, r *http.Request) bool {
	q := &request{Request: r, conn: c}
	path := r.URL.EscapedPath()
	if q.site = p.siteOf(c.dialled, r.Host, path); q.site == nil {
		return false
	}
	q.key = q.site.key(path, r.URL.RawQuery)
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.closed && p.classify(q).kind != unknown
}

// answer serves one request, and reports whether the connection can take another.
func (d *direct) answer(p *Proxy, r *http.Request) (reusable bool) {
	ctx := &watchedContext{Context: d.ctx, direct: d}
	d.writer.begin(d.conn, r.Close)
	defer func() {
		ctx.end()
		d.writer.free()
		if failure := recover(); failure != nil && failure != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			p.cfg.Log.Error().Interface("panic", failure).Msg("a request failed")
		}
	}()
	p.serve(&d.writer, r.WithContext(ctx))
	return d.writer.finish()
}

// watchedContext ends when the client goes. Watching for that takes a
// goroutine, so it starts only once someone waits, which a hit never does.
type watchedContext struct {
	context.Context
	direct  *direct
	start   sync.Once
	stopped chan struct{}
}

func (c *watchedContext) Done() <-chan struct{} {
	c.start.Do(func() {
		d := c.direct
		c.stopped = make(chan struct{})
		_ = d.SetReadDeadline(time.Time{})
		go func() {
			defer close(c.stopped)
			if len(d.buffer) > 0 {
				return // it has sent its next request, so it is there
			}
			if err := d.fill(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
				d.cancel()
			}
		}()
	})
	return c.Context.Done()
}

func (c *watchedContext) end() {
	c.start.Do(func() {})
	if c.stopped != nil {
		_ = c.direct.SetReadDeadline(time.Unix(1, 0))
		<-c.stopped
	}
}
