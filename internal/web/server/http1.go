package server

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"

	"slwcache/internal/web/server/halfclose"
)

// http1Conn is an HTTP/1 connection as net/http has it, above TLS if there is any.
type http1Conn struct {
	net.Conn
	client  *Conn
	framing framing
	probe   halfclose.Probe
	watched bool // its input has ended

	// That of its requests. net/http's own ends at a half-close.
	ctx    context.Context
	cancel context.CancelFunc
}

// plainConn lets net/http send a body without a copy, which it does only after the header.
type plainConn struct{ *http1Conn }

func (c plainConn) ReadFrom(r io.Reader) (int64, error) { return c.client.ReadFrom(r) }

// secureConn gives net/http the state for Request.TLS.
type secureConn struct {
	*http1Conn
	secure *tls.Conn
}

func (c secureConn) ConnectionState() tls.ConnectionState { return c.secure.ConnectionState() }

func (s *Server) newHTTP1Conn(stream net.Conn, client *Conn) *http1Conn {
	c := &http1Conn{Conn: stream, client: client, framing: framing{in: bufio.NewReader(stream)}}
	c.ctx, c.cancel = context.WithCancel(AsServed(s.ctx))
	client.http1 = c
	return c
}

// begin prepares a request that net/http has read, and its reply.
func (c *http1Conn) begin(w http.ResponseWriter, r *http.Request) {
	c.framing.expect(r)
	if c.framing.ambiguous {
		w.Header().Set("Connection", "close")
	}
	*r = *r.WithContext(c.ctx) // in place, so that a hit allocates nothing more
}

// noteState is called while net/http is not reading.
func (c *http1Conn) noteState(state http.ConnState) {
	switch state {
	case http.StateIdle:
		c.framing.replied()
		if !c.watched { // or no reply follows
			c.probe.Reset()
		}
	case http.StateHijacked:
		c.framing.part = tunnel
	default:
	}
}

func (c *http1Conn) Read(p []byte) (int, error) {
	n, err := c.framing.Read(p)
	switch {
	case err == nil, errors.Is(err, os.ErrDeadlineExceeded), c.framing.part == tunnel:
	case !errors.Is(err, io.EOF):
		c.cancel()
	case !c.watched:
		c.watched = true
		go func() {
			defer c.cancel()
			c.probe.Gone(c.client, c.Conn, c.ctx.Done())
		}()
	}
	return n, err
}

func (c *http1Conn) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	sent := c.probe.Begin()
	n, err := c.Conn.Write(p[sent:])
	if err != nil {
		c.cancel()
	}
	return sent + n, err
}

func (c *http1Conn) CloseWrite() error {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		return secure.CloseWrite()
	}
	return c.client.CloseWrite()
}

func (c *http1Conn) Close() error {
	c.cancel()
	return c.Conn.Close()
}
