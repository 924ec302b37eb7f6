package peer

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"slwcache/internal/pause"
)

const (
	// MaxSilence is how long a peer may send nothing, not even a heartbeat.
	MaxSilence = 600 * time.Millisecond

	tickInterval = 100 * time.Millisecond
	ticksPerBeat = 2
)

var (
	errSilent = errors.New("it has fallen silent")
	errStale  = errors.New("the kept connection has been closed")
)

// fallsSilent asks at each tick whether the peer lives. It returns true after
// MaxSilence of noes, and false once ctx has ended. It counts ticks, not time:
// however long this process stands still, that is one tick.
func fallsSilent(ctx context.Context, alive func() bool) bool {
	for silence := time.Duration(0); silence < MaxSilence; {
		if !pause.For(ctx, tickInterval) {
			return false
		}
		silence += tickInterval
		if alive() {
			silence = 0
		}
	}
	return true
}

// conn is a connection with a peer.
type conn struct {
	raw    net.Conn
	in     *bufio.Reader
	peer   string
	heard  atomic.Bool // since the last tick
	expiry *time.Timer // nil until it has been kept
	detach func() bool
}

// newConn returns a connection that closes when ctx ends.
func newConn(ctx context.Context, raw net.Conn, peer string) *conn {
	c := &conn{raw: raw, peer: peer, detach: context.AfterFunc(ctx, func() { _ = raw.Close() })}
	c.in = bufio.NewReader(c)
	return c
}

func (c *conn) Read(b []byte) (int, error) {
	n, err := c.raw.Read(b)
	c.heard.Store(true)
	return n, err
}

func (c *conn) close() {
	c.detach()
	_ = c.raw.Close()
}
