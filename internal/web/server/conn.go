package server

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"time"

	"slwcache/internal/front/conns"
)

type listener struct {
	net.Listener
	timeout time.Duration
}

func (l listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	limited, _ := accepted.(*conns.Conn)
	c := &Conn{Conn: limited, Viewer: limited.Viewer, timeout: l.timeout}
	if intercepted, ok := limited.Conn.(interface{ Dialled() netip.AddrPort }); ok {
		c.Dialled = intercepted.Dialled()
	}
	return c, nil
}

// Conn is a client's connection. Each write has a deadline, so that a client
// that stops reading lets go of its segment. One with only Viewer and Dialled
// set stands for a client that is elsewhere.
type Conn struct {
	*conns.Conn
	Viewer  netip.Addr
	Dialled netip.AddrPort // where an intercepted client was going

	timeout time.Duration
	direct  bool
	unread  []byte     // of the request with which it went to net/http
	http1   *http1Conn // nil in the direct loop, and for HTTP/2

	mu  sync.Mutex
	own *http.Transport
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
	if limited, ok := r.(*io.LimitedReader); ok && c.Socket != nil && limited.N >= minUncopied {
		if body, ok := limited.R.(Body); ok {
			for limited.N > 0 && err == nil {
				var n int64
				_ = c.SetWriteDeadline(time.Now().Add(c.timeout))
				n, err = body.SendTo(c.Socket, limited.N)
				total, limited.N = total+n, limited.N-n
			}
			if errors.Is(err, os.ErrDeadlineExceeded) {
				c.Reset()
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

// Reset makes the coming close an error, for a body that only the close would end.
func (c *Conn) Reset() {
	if c.Conn != nil {
		c.Conn.Reset()
	}
}

// Close also closes the idle connections of its Transport.
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own != nil {
		c.own.CloseIdleConnections()
	}
	return c.Conn.Close()
}
