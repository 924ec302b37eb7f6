package web

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	patience = time.Minute // for a reply
	readSize = 32 << 10
)

// client is one connection. It compares every reply with the origin's bytes.
type client struct {
	net.Conn
	reader    *bufio.Reader
	origin    *origin
	rewritten bool // playlists must come without the origin's address
}

func (r *rig) dial(ctx context.Context, addr string) (*client, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return &client{Conn: conn, reader: bufio.NewReader(conn), origin: r.origin}, nil
}

func (c *client) ask(path string) error {
	if err := c.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", path, c.RemoteAddr())
	return err
}

func (c *client) expected(path string) []byte {
	if c.rewritten && isPlaylist(path) {
		return bytes.ReplaceAll(c.origin.body(path), []byte(c.origin.URL()), nil)
	}
	return c.origin.body(path)
}

// receive reads the reply to ask, and says when its body began.
func (c *client) receive(path string) (first time.Time, err error) {
	reply, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return first, fmt.Errorf("%s: %w", path, err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return first, fmt.Errorf("%s: status %d", path, reply.StatusCode)
	}
	want, buffer := c.expected(path), make([]byte, readSize)
	for {
		n, err := reply.Body.Read(buffer)
		if n > 0 && first.IsZero() {
			first = time.Now()
		}
		var same bool
		want, same = bytes.CutPrefix(want, buffer[:n])
		switch {
		case !same, errors.Is(err, io.EOF) && len(want) > 0:
			return first, fmt.Errorf("%s: the reply differs from the origin's", path)
		case errors.Is(err, io.EOF):
			return first, nil
		case err != nil:
			return first, fmt.Errorf("%s: %w", path, err)
		}
	}
}

func (c *client) get(paths ...string) error {
	for _, path := range paths {
		if err := c.ask(path); err != nil {
			return err
		}
		if _, err := c.receive(path); err != nil {
			return err
		}
	}
	return nil
}

// crowd is clients that are all connected at once.
type crowd []*client

// gather connects n clients. Each reads the playlist of its channel, as a player would.
func (r *rig) gather(ctx context.Context, s *server, n int, channel func(int) string) (crowd, error) {
	var clients crowd
	for i := range n {
		c, err := r.dial(ctx, s.Addr)
		if err == nil {
			clients = append(clients, c)
			err = c.get(playlistPath(channel(i)))
		}
		if err != nil {
			clients.close()
			return nil, err
		}
	}
	return clients, nil
}

// each runs do for all clients at once, and returns the first failure.
func (clients crowd) each(do func(int, *client) error) error {
	var group errgroup.Group
	for i, c := range clients {
		group.Go(func() error { return do(i, c) })
	}
	return group.Wait()
}

func (clients crowd) close() {
	for _, c := range clients {
		c.Close()
	}
}
