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

// listener is behind the limiter.
type listener struct {
	net.Listener
	p *Proxy
}

func (l listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	_ = accepted.SetReadDeadline(time.Now().Add(idleFactor * l.p.cfg.ClientTimeout)) // gortsplib sets none for the first bytes
	return &conn{Conn: accepted, p: l.p}, nil
}

// refuse answers the first request of a connection that is past a limit.
func refuse(c net.Conn) {
	var req base.Request
	res := answer(base.StatusServiceUnavailable)
	if req.Unmarshal(bufio.NewReader(c)) == nil {
		res.Header["CSeq"] = req.Header["CSeq"]
	}
	sayLast(c, res)
}

// sayLast writes to a connection that is closed next, whether or not that works.
func sayLast(c net.Conn, res *base.Response) {
	if text, err := res.Marshal(); err == nil {
		_ = c.SetWriteDeadline(time.Now().Add(lastWordTime))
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
	p       *Proxy
	closing sync.Once
	// afterAnswer runs once gortsplib has next written, so that RTP follows the answer to PLAY.
	afterAnswer atomic.Pointer[func()]

	viewer   atomic.Pointer[viewer] // whose session it last served
	lastWord atomic.Int32           // the status that Close has sent

	unanswered                 atomic.Int64 // bytes read since the last answer
	answered, played, timedOut atomic.Bool
}

// ownAddress leads back to a conn, even from a tunnel that reads from it.
type ownAddress struct {
	net.Addr
	conn *conn
}

func (c *conn) LocalAddr() net.Addr { return ownAddress{c.Conn.LocalAddr(), c} }

var errLongRequest = errors.New("the first request is too long")

// Read limits the first request, which gortsplib does not if that is an HTTP tunnel's.
func (c *conn) Read(p []byte) (int, error) {
	if !c.answered.Load() && c.unanswered.Load() > maxFirstRequest {
		return 0, errLongRequest
	}
	n, err := c.Conn.Read(p)
	for idle, silence := idleFactor*c.p.cfg.ClientTimeout, time.Duration(0); n == 0 && errors.Is(err, os.ErrDeadlineExceeded); {
		silence += idle
		if v := c.viewer.Load(); v == nil || !v.awaited(silence) {
			break
		}
		_ = c.SetReadDeadline(time.Now().Add(idle)) // a closed connection fails the read too
		n, err = c.Conn.Read(p)
	}
	c.unanswered.Add(int64(n))
	c.timedOut.Store(errors.Is(err, os.ErrDeadlineExceeded))
	return n, err
}

func (c *conn) noteAnswered() {
	c.answered.Store(true)
	c.unanswered.Store(0)
}

func (c *conn) Write(p []byte) (int, error) {
	c.noteAnswered()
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
		if c.unanswered.Load() == 0 || c.played.Load() || c.p.ctx.Err() != nil {
			return
		}
		status := base.StatusBadRequest
		if c.timedOut.Load() {
			status = base.StatusRequestTimeout
		}
		c.lastWord.Store(int32(status))
		sayLast(c.Conn, answer(status))
	})
	return c.Conn.Close()
}
