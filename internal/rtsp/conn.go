package rtsp

import (
	"bufio"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
)

type listener struct {
	net.Listener
	p              *Proxy
	open, refusing atomic.Int64
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		switch temporary, ok := err.(interface{ Temporary() bool }); {
		case ok && temporary.Temporary():
			time.Sleep(leastRetry) // out of descriptors; gortsplib would stop for good
		case err != nil:
			return nil, err
		case l.open.Add(1) <= int64(l.p.cfg.MaxConnections):
			return &conn{Conn: accepted, listener: l}, nil
		default:
			l.open.Add(-1)
			l.refuse(accepted)
		}
	}
}

// refuse answers the first request of a connection that is past the limit.
func (l *listener) refuse(c net.Conn) {
	l.p.notes.Warn().Int("limit", l.p.cfg.MaxConnections).Msg("refusing RTSP connections: too many are open")
	if l.refusing.Load() >= maxRefusing {
		_ = c.Close()
		return
	}
	l.refusing.Add(1)
	l.p.working.Go(func() {
		defer l.refusing.Add(-1)
		defer c.Close()
		_ = c.SetDeadline(time.Now().Add(refusalTime)) // a closed connection fails the read too
		var req base.Request
		res := answer(base.StatusServiceUnavailable)
		if req.Unmarshal(bufio.NewReader(c)) == nil {
			res.Header["CSeq"] = req.Header["CSeq"]
		}
		if text, err := res.Marshal(); err == nil {
			_, _ = c.Write(text)
		}
	})
}

func addressOf(c net.Conn) netip.Addr {
	from, _ := netip.ParseAddrPort(c.RemoteAddr().String()) // it is TCP
	return from.Addr()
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
