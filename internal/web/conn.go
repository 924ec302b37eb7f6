package web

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

// conn is a client's connection. Each write has a deadline, so that a client
// that stops reading lets go of its segment.
type conn struct {
	net.Conn
	raw     syscall.RawConn // nil if it has none
	viewer  netip.Addr
	dialled netip.AddrPort
	room    chan struct{}
	timeout time.Duration
	refused bool   // it is past the limit
	unread  []byte // of the request with which it went to net/http

	mu     sync.Mutex
	own    *http.Transport
	closed bool
}

func (c *conn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *conn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.timeout)) // a closed connection fails the write too
	return c.Conn.Write(p)
}

// leastUncopied keeps the pages that one socket holds few: a byte in its queue pins a whole huge page, evicted or not.
const leastUncopied = 16 << 10

// ReadFrom sends a stored body without copying it, unless it is short.
func (c *conn) ReadFrom(r io.Reader) (total int64, err error) {
	if limited, ok := r.(*io.LimitedReader); ok && c.raw != nil && limited.N >= leastUncopied {
		if body, ok := limited.R.(*bodyReader); ok {
			for limited.N > 0 && err == nil {
				var n int64
				_ = c.SetWriteDeadline(time.Now().Add(c.timeout))
				n, err = body.sendTo(c.raw, limited.N)
				total, limited.N = total+n, limited.N-n
			}
			if !errors.Is(err, errors.ErrUnsupported) {
				return total, err
			}
		}
	}
	return copyBuffered(struct{ io.Writer }{c}, r)
}

// transport returns one for this client alone: some servers tie a login to a connection.
func (c *conn) transport(p *Proxy) *http.Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own == nil {
		c.own = p.newTransport(nil)
	}
	return c.own
}

// CloseWrite passes on a half-close, for net/http and for upgraded connections.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// reset makes the coming close an error, for a body that only the close would end.
func (c *conn) reset() {
	if tcp, ok := c.Conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0)
	}
}

func (c *conn) Close() error {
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
