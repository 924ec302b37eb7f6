package conns

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// Conn is a viewer's connection. The kernel queues little for it beyond what is in flight.
type Conn struct {
	net.Conn                 // as the inner listener returned it
	Socket   syscall.RawConn // nil if it has none
	Viewer   netip.Addr

	listener  *listener
	idleSince atomic.Int64 // by the table's clock; 0 while it is in use
	stall     stall        // under the table's lock
}

func newConn(accepted net.Conn, l *listener) *Conn {
	from, _ := netip.ParseAddrPort(accepted.RemoteAddr().String()) // not every connection has an address
	c := &Conn{Conn: accepted, Viewer: from.Addr(), listener: l}
	if socket, ok := accepted.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			c.Socket = raw
			limitUnsent(raw)
		}
	}
	return c
}

// Idle says that the client is between requests, so that its connection may be closed to make room.
func (c *Conn) Idle() { c.idleSince.Store(int64(max(c.listener.table.now(), 1))) }

// Busy undoes Idle.
func (c *Conn) Busy() { c.idleSince.Store(0) }

// Write makes the coming close a reset if it times out.
func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.Reset()
	}
	return n, err
}

// Reset makes the coming close an error to the client, and discards what waits for it.
func (c *Conn) Reset() {
	if tcp, ok := c.Conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // it fails only if it is closed
	}
}

// Delivered returns the bytes that the client has acknowledged, and whether it may take more.
// It may after a half-close, which only a socket can have.
func (c *Conn) Delivered() (bytes uint64, open bool) {
	if c.Socket == nil {
		return 0, false
	}
	return delivered(c.Socket)
}

// CloseWrite passes on a half-close.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close lets the kernel deliver what is queued, unless the client has stalled or goes on to.
func (c *Conn) Close() error {
	timeout := c.listener.cfg.StallTimeout
	if stalled := c.listener.table.remove(c); stalled > timeout/2 {
		c.Reset()
	} else if c.Socket != nil {
		limitLinger(c.Socket, timeout)
	}
	return c.Conn.Close()
}

// stall is what the sweeps have seen of a socket's send queue.
type stall struct {
	queue
	since, length time.Duration
}

type queue struct {
	bytes int64  // unsent or not acknowledged
	acked uint64 // since the connection began
}

func (s *stall) update(q queue, now time.Duration) {
	if s.bytes == 0 || q.bytes == 0 || q.acked != s.acked {
		s.since = now
	}
	s.queue, s.length = q, now-s.since
}
