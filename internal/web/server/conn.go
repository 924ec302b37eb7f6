package server

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// Conn is a client's connection. Each write has a deadline, so that a client
// that stops reading lets go of its segment. One with only Viewer and Dialled
// set stands for a client that is elsewhere.
type Conn struct {
	net.Conn
	raw     syscall.RawConn // nil if it has none
	Viewer  netip.Addr
	Dialled netip.AddrPort // where an intercepted client was going
	direct  bool
	room    chan struct{}
	timeout time.Duration
	refused bool   // it is past the limit
	unread  []byte // of the request with which it went to net/http

	mu     sync.Mutex
	own    *http.Transport
	closed bool
}

// Direct reports whether the request in hand was read by the direct loop.
func (c *Conn) Direct() bool { return c.direct }

// RemoteAddr is nil for a client that is elsewhere.
func (c *Conn) RemoteAddr() net.Addr {
	if c.Conn == nil {
		return nil
	}
	return c.Conn.RemoteAddr()
}

func (c *Conn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *Conn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.timeout)) // a closed connection fails the write too
	return c.Conn.Write(p)
}

// minUncopied keeps the pages that one socket holds few: a byte in its queue pins a whole huge page, evicted or not.
const minUncopied = 16 << 10

// ReadFrom sends a stored body without copying it, unless it is short.
func (c *Conn) ReadFrom(r io.Reader) (total int64, err error) {
	if limited, ok := r.(*io.LimitedReader); ok && c.raw != nil && limited.N >= minUncopied {
		if body, ok := limited.R.(Body); ok {
			for limited.N > 0 && err == nil {
				var n int64
				_ = c.SetWriteDeadline(time.Now().Add(c.timeout))
				n, err = body.SendTo(c.raw, limited.N)
				total, limited.N = total+n, limited.N-n
			}
			if !errors.Is(err, errors.ErrUnsupported) {
				return total, err
			}
		}
	}
	return Copy(struct{ io.Writer }{c}, r)
}

// Transport returns one for this client alone: some servers tie a login to a connection.
func (c *Conn) Transport(create func() *http.Transport) *http.Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own == nil {
		c.own = create()
	}
	return c.own
}

// CloseWrite passes on a half-close, for net/http and for upgraded connections.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Reset makes the coming close an error, for a body that only the close would end.
func (c *Conn) Reset() {
	if tcp, ok := c.Conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
}

func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.closed = true
		<-c.room
	}
	if c.own != nil {
		c.own.CloseIdleConnections()
	}
	return c.Conn.Close()
}
