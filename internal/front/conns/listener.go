// Package conns limits the viewers' connections of every front: their number,
// the file descriptors that they take, and the socket buffers of those that stall.
// Descriptors and kernel memory are the process's, so all listeners share one table.
package conns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/pause"
)

const (
	refusalTime = 2 * time.Second // for a client past the limit to ask, and again to be answered
	// One that sends nothing has less: while others wait to be refused, and while no descriptor is left.
	crowdedSilence   = 250 * time.Millisecond
	exhaustedSilence = 20 * time.Millisecond
	// maxRefusalWait is how long clients wait for a turn to be refused. After that they are closed.
	maxRefusalWait = time.Second
	retryInterval  = 5 * time.Millisecond
)

// Config sets up a listener. Every field is needed.
type Config struct {
	Front    string // as in a front.Cause
	Max      int    // connections of this listener
	Warnings *front.Warnings
	// StallTimeout is how long a client may take none of the bytes that wait for it. Then it is reset.
	StallTimeout time.Duration
	// Refuse reads a request and answers 503, even if the read times out. The
	// listener sets the deadlines, and closes the connection.
	Refuse func(net.Conn)
}

type listener struct {
	net.Listener
	cfg    Config
	table  *table
	ctx    context.Context
	cancel context.CancelFunc

	conns   map[*Conn]struct{} // under the table's lock
	waiting time.Time          // since when no turn to be refused has come
}

// Limit returns a listener whose Accept, for one goroutine, returns a *Conn.
// It refuses the clients for whom there is no room, and outlasts a want of descriptors.
func Limit(l net.Listener, cfg Config) net.Listener { return process.limit(l, cfg) }

func (t *table) limit(l net.Listener, cfg Config) *listener {
	limited := &listener{Listener: WithSpare(l), cfg: cfg, table: t, conns: map[*Conn]struct{}{}}
	limited.ctx, limited.cancel = context.WithCancel(context.Background())
	return limited
}

// Close leaves open the connections that Accept has returned.
func (l *listener) Close() error {
	l.cancel()
	return l.Listener.Close()
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c, fds := newConn(accepted, l), l.table.descriptors()
		cause, admitted := l.admit(c, fds)
		if admitted {
			return c, nil
		}
		l.cfg.Warnings.Raise(cause)
		if l.awaitTurn(fds) {
			go l.refuse(accepted, fds)
		} else {
			_ = accepted.Close()
		}
	}
}

func (l *listener) admit(c *Conn, fds descriptors) (front.Cause, bool) {
	err := l.table.add(c, fds)
	if err != nil && l.table.closeIdle(l, err) {
		if errors.Is(err, errDescriptors) {
			l.cfg.Warnings.Raise(fds.cause(l.cfg.Front, "closing idle "+l.protocol()+" connections"))
		}
		err = l.table.add(c, fds)
	}
	refusing := "refusing " + l.protocol() + " connections"
	switch {
	case err == nil:
		return front.Cause{}, true
	case errors.Is(err, errDescriptors):
		return fds.cause(l.cfg.Front, refusing), false
	}
	return front.Cause{Front: l.cfg.Front, Reason: "connections", Message: fmt.Sprintf("%s: too many are open; a port takes %d", refusing, l.cfg.Max)}, false
}

func (l *listener) protocol() string { return strings.ToUpper(l.cfg.Front) }

// awaitTurn keeps further clients in the kernel's backlog, where they take no descriptor.
func (l *listener) awaitTurn(fds descriptors) bool {
	for l.table.refusing.Load() >= int64(fds.maxRefusing()) {
		if l.waiting.IsZero() {
			l.waiting = time.Now()
		}
		if time.Since(l.waiting) > maxRefusalWait || !pause.For(l.ctx, retryInterval) {
			return false
		}
	}
	l.waiting = time.Time{}
	l.table.refusing.Add(1)
	return true
}

func (l *listener) refuse(c net.Conn, fds descriptors) {
	defer l.table.refusing.Add(-1)
	defer c.Close()
	defer context.AfterFunc(l.ctx, func() { _ = c.Close() })()
	_ = c.SetReadDeadline(time.Now().Add(refusalTime)) // a closed connection fails the read too
	_ = c.SetWriteDeadline(time.Now().Add(2 * refusalTime))

	client, silence := &refusedConn{Conn: c}, crowdedSilence
	if fds.exhausted() {
		silence = exhaustedSilence
	}
	defer time.AfterFunc(silence, func() {
		if crowded := l.table.refusing.Load() > int64(fds.maxRefusing()/2); !client.spoke.Load() && (crowded || fds.exhausted()) {
			_ = c.SetReadDeadline(time.Now())
		}
	}).Stop()
	l.cfg.Refuse(client)
}

type refusedConn struct {
	net.Conn
	spoke atomic.Bool
}

func (c *refusedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.spoke.Store(true)
	}
	return n, err
}
