package rtsp

import (
	"bufio"
	"errors"
	"net"
	"net/netip"
	"os"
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
			_ = accepted.SetReadDeadline(time.Now().Add(idleFactor * l.p.cfg.ClientTimeout)) // gortsplib sets none for the first bytes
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
		_ = c.SetReadDeadline(time.Now().Add(refusalTime)) // a closed connection fails the read too
		var req base.Request
		res := answer(base.StatusServiceUnavailable)
		if req.Unmarshal(bufio.NewReader(c)) == nil {
			res.Header["CSeq"] = req.Header["CSeq"]
		}
		sayLast(c, res)
	})
}

// sayLast writes to a connection that is closed next, whether or not that works.
func sayLast(c net.Conn, res *base.Response) {
	if text, err := res.Marshal(); err == nil {
		_ = c.SetWriteDeadline(time.Now().Add(refusalTime))
		_, _ = c.Write(text)
	}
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

	unanswered                 atomic.Int64 // bytes read since the last answer
	answered, played, timedOut atomic.Bool
}

var errLongRequest = errors.New("the first request is too long")

// Read limits the first request, which gortsplib does not if that is an HTTP tunnel's.
func (c *conn) Read(p []byte) (int, error) {
	if !c.answered.Load() && c.unanswered.Load() > maxFirstRequest {
		return 0, errLongRequest
	}
	n, err := c.Conn.Read(p)
	c.unanswered.Add(int64(n))
	c.timedOut.Store(errors.Is(err, os.ErrDeadlineExceeded))
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	c.answered.Store(true)
	c.unanswered.Store(0)
	n, err := c.Conn.Write(p)
	if then := c.afterAnswer.Swap(nil); then != nil {
		c.played.Store(true)
		(*then)()
	}
	return n, err
}

// Close answers a request on which gortsplib would hang up without a word, unless RTP may be in the way.
func (c *conn) Close() error {
	c.closing.Do(func() {
		c.listener.open.Add(-1)
		if c.unanswered.Load() == 0 || c.played.Load() || c.listener.p.ctx.Err() != nil {
			return
		}
		status := base.StatusBadRequest
		if c.timedOut.Load() {
			status = base.StatusRequestTimeout
		}
		sayLast(c.Conn, answer(status))
	})
	return c.Conn.Close()
}

// sharedSocket keeps gortsplib from setting a deadline on a socket that all viewers write to.
type sharedSocket struct{ *net.UDPConn }

func (sharedSocket) SetWriteDeadline(time.Time) error { return nil }
