package intercept

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/front/conns"
)

const (
	// firstByteWait is how long a client may be silent before the origin is
	// dialled, in case that speaks first.
	firstByteWait = 250 * time.Millisecond
	// lineWait is how long a request line may take once it has begun.
	lineWait = 2 * time.Second
)

// route hands c out, or tunnels it.
func (l *listener) route(c *conn) {
	var origin *conn
	if !awaitByte(c, firstByteWait) {
		if conns.CheckDial() != nil {
			l.handOut(c) // to be refused, or served if it turns out to be HTTP
			return
		}
		origin = l.dial(c)
		if origin == nil {
			return
		}
	}
	// Browsers connect ahead of their requests, so silence alone decides nothing.
	if (origin == nil || speaksFirst(c, origin)) && startsWithRequest(c) {
		if origin != nil {
			_ = origin.Close()
		}
		l.handOut(c)
		return
	}
	if origin == nil {
		origin = l.dial(c)
	}
	if origin != nil {
		tunnel(c, origin, maxIdle)
	}
}

func (l *listener) handOut(c *conn) {
	_ = c.SetReadDeadline(time.Time{})
	select {
	case l.ready <- c:
	case <-l.ctx.Done():
	}
}

// dial connects to where c was going, or resets c and returns nil.
func (l *listener) dial(c *conn) *conn {
	var origin *net.TCPConn
	err := l.steering.InNamespace(func() (err error) {
		if err := conns.CheckDial(); err != nil {
			return err
		}
		dialer := net.Dialer{Timeout: dialTimeout}
		origin, err = dialer.DialTCP(l.ctx, "tcp", netip.AddrPort{}, c.dialled)
		return err
	})
	if err != nil {
		l.log.Debug().Err(err).Uint16("port", c.dialled.Port()).Msg("cannot tunnel a connection")
		c.abort()
		return nil
	}
	return &conn{TCPConn: origin, dialled: c.dialled, release: l.resetOnClose(origin)}
}

func (c *conn) abort() {
	c.release()
	reset(c.TCPConn)
}

// speaksFirst waits for either side, and reports whether only the client spoke.
// If neither does within maxIdle, it ends both.
func speaksFirst(client, origin *conn) bool {
	deadline := time.Now().Add(maxIdle)
	_, _ = client.SetReadDeadline(deadline), origin.SetReadDeadline(deadline)
	wait := func(c, other *conn) bool {
		defer func() { _ = other.SetReadDeadline(time.Now()) }()
		return peekByte(c)
	}
	result := make(chan bool)
	go func() { result <- wait(origin, client) }()
	clientSpoke, originSpoke := wait(client, origin), <-result
	if !clientSpoke && !originSpoke {
		client.abort()
		origin.abort()
	}
	return clientSpoke && !originSpoke
}

func awaitByte(c *conn, wait time.Duration) bool {
	_ = c.SetReadDeadline(time.Now().Add(wait))
	return peekByte(c)
}

// peekByte is false if the deadline comes before a byte, the end or an error.
func peekByte(c *conn) bool {
	var b [1]byte
	return !errors.Is(peek(c, b[:], func([]byte) bool { return true }), os.ErrDeadlineExceeded)
}

func startsWithRequest(c *conn) bool {
	_ = c.SetReadDeadline(time.Now().Add(lineWait))
	v := undecided
	_ = peek(c, make([]byte, maxRequestLine), func(start []byte) bool {
		v = classify(start)
		return v != undecided
	})
	return v == isHTTP
}

// peek shows enough what has arrived, each time that grows, and consumes nothing.
func peek(c *conn, buf []byte, enough func([]byte) bool) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(fd uintptr) bool {
		n, _, err := unix.Recvfrom(int(fd), buf, unix.MSG_PEEK|unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return false
		}
		if err != nil {
			// The kernel tells of a reset once; a later read would see a clean end.
			c.broken = true
			return true
		}
		return n == 0 || enough(buf[:n])
	})
}
