package icy

import (
	"bytes"
	"context"
	"io"
	"net"
)

// Dial is as net.Dialer.DialContext.
type Dial = func(ctx context.Context, network, addr string) (net.Conn, error)

// Accepting lets net/http read SHOUTcast's status line, "ICY 200 OK", as that of HTTP/1.0.
func Accepting(dial Dial) Dial {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		c, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return &conn{Conn: c}, nil
	}
}

type conn struct {
	net.Conn
	begun  bool
	unread []byte
}

func (c *conn) Read(p []byte) (int, error) {
	if !c.begun {
		start := make([]byte, len("ICY "))
		n, err := io.ReadFull(c.Conn, start)
		if n == 0 {
			return 0, err
		}
		c.begun, c.unread = true, bytes.Replace(start[:n], []byte("ICY "), []byte("HTTP/1.0 "), 1)
	}
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// CloseWrite passes on the half-close of an upgraded connection.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
