package rtsp

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

type listener struct {
	net.Listener
	open atomic.Int64
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		switch temporary, ok := err.(interface{ Temporary() bool }); {
		case ok && temporary.Temporary():
			time.Sleep(leastRetry) // out of descriptors; gortsplib would stop for good
		case err != nil:
			return nil, err
		case l.open.Add(1) <= maxConnections:
			return &conn{Conn: accepted, listener: l}, nil
		default:
			l.open.Add(-1)
			_ = accepted.Close()
		}
	}
}

// conn is a viewer's connection. Each write on it is whole, so gortsplib's
// answers and our packets can share it.
type conn struct {
	net.Conn
	listener *listener
	closing  sync.Once
	// afterAnswer runs once gortsplib has next written, so that RTP follows the answer to PLAY.
	afterAnswer atomic.Pointer[func()]
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if then := c.afterAnswer.Swap(nil); then != nil {
		(*then)()
	}
	return n, err
}

func (c *conn) Close() error {
	c.closing.Do(func() { c.listener.open.Add(-1) })
	return c.Conn.Close()
}

// sharedSocket keeps gortsplib from setting a deadline on a socket that all viewers write to.
type sharedSocket struct{ *net.UDPConn }

func (sharedSocket) SetWriteDeadline(time.Time) error { return nil }
