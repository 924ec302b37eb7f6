// Package peer is the protocol between the gateways of a cluster, and its
// failure detector. A front opens a Stream to the same front on a peer, and the
// two exchange messages whose kinds and bodies are the front's own.
//
// A connection carries one stream at a time, so a slow stream holds up no other,
// and is kept for the next. While a stream is open both ends send heartbeats. A
// peer that is silent for MaxSilence, or breaks the connection or the protocol,
// is reported to the Transport.
package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// MaxMessage is the longest body of a message.
	MaxMessage = 128 << 10
	// MaxStreams is how many streams a node serves at once.
	MaxStreams = 1024

	maxAccepted = 4 * MaxStreams // connections, the idle ones too
	maxIdle     = 64             // connections kept for each peer
	idleTimeout = 30 * time.Second
)

var (
	// ErrFailed is in every error for which the peer was reported as failed.
	ErrFailed = errors.New("the peer has failed")
	// ErrBusy means that the peer is serving MaxStreams already.
	ErrBusy = errors.New("the peer is serving all the streams that it can")
)

// Transport gives authenticated connections. The RemoteAddr of one that it accepts is the peer's name.
type Transport interface {
	net.Listener
	Dial(ctx context.Context, node string) (net.Conn, error)
	Failed(node string)
}

// Node is one front's end of all its streams.
type Node struct {
	transport Transport
	handle    func(*Stream)
	handlers  chan struct{} // holds a token for each that runs
	ctx       context.Context
	cancel    context.CancelFunc
	tasks     sync.WaitGroup

	mu   sync.Mutex
	idle map[string][]*conn // by peer, the last used last
}

// New serves each incoming stream on its own goroutine, and closes it when handle returns.
func New(t Transport, handle func(*Stream)) *Node {
	n := &Node{transport: t, handle: handle, handlers: make(chan struct{}, MaxStreams), idle: map[string][]*conn{}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.tasks.Go(n.accept)
	return n
}

// Close closes the transport, breaks every stream, and waits for the handlers.
func (n *Node) Close() error {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	err := n.transport.Close()
	n.tasks.Wait()
	return err
}

func (n *Node) accept() {
	accepted := make(chan struct{}, maxAccepted)
	for {
		raw, err := n.transport.Accept()
		if err != nil {
			return
		}
		select {
		case accepted <- struct{}{}:
			n.tasks.Go(func() {
				n.serve(newConn(n.ctx, raw, raw.RemoteAddr().String()))
				<-accepted
			})
		default:
			_ = raw.Close()
		}
	}
}

// serve takes one stream after another from a connection.
func (n *Node) serve(c *conn) {
	defer c.close()
	for {
		idle := time.AfterFunc(2*idleTimeout, c.close) // the end that dialled closes it first
		h, err := readHeader(c.in)
		idle.Stop()
		if err != nil || h.frame != openFrame {
			return
		}
		s := newStream(n.ctx, n, c)
		select {
		case n.handlers <- struct{}{}:
			s.out.signal(openFrame)
			n.tasks.Go(func() {
				n.handle(s)
				<-n.handlers
				s.Close()
			})
		default:
			s.Close()
		}
		if !s.run() {
			return
		}
	}
}

// Open returns a stream that the peer has accepted. The caller must close it.
// The end of ctx closes it too, at any time in its life.
func (n *Node) Open(ctx context.Context, node string) (*Stream, error) {
	for ctx.Err() == nil {
		c, err := n.connect(ctx, node)
		if err != nil {
			return nil, err
		}
		if s, err := n.openOn(ctx, c); !errors.Is(err, errStale) {
			return s, err
		}
	}
	return nil, context.Cause(ctx)
}

func (n *Node) openOn(ctx context.Context, c *conn) (*Stream, error) {
	n.mu.Lock()
	if n.ctx.Err() != nil {
		n.mu.Unlock()
		return nil, net.ErrClosed
	}
	s := newStream(ctx, n, c)
	s.opening = make(chan struct{})
	s.out.signal(openFrame)
	n.tasks.Go(func() {
		if s.run() {
			n.keep(c)
		}
	})
	n.mu.Unlock()
	select {
	case <-s.opening:
	case <-s.ctx.Done():
		if !s.accepted.Load() {
			return nil, context.Cause(s.ctx)
		}
	}
	return s, nil
}

// connect returns a kept connection, or else a new one.
func (n *Node) connect(ctx context.Context, node string) (*conn, error) {
	if c := n.take(node, nil); c != nil {
		c.expiry.Stop()
		return c, nil
	}
	dialling, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(n.ctx, func() { cancel(nil) })()
	go func() {
		if fallsSilent(dialling, func() bool { return false }) {
			cancel(errSilent)
		}
	}()
	raw, err := n.transport.Dial(dialling, node)
	switch {
	case err == nil:
		return newConn(n.ctx, raw, node), nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case n.ctx.Err() != nil:
		return nil, net.ErrClosed
	case dialling.Err() != nil:
		err = errSilent
	}
	return nil, n.blame(node, err)
}

func (n *Node) keep(c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.idle[c.peer]) >= maxIdle {
		c.close()
		return
	}
	n.idle[c.peer] = append(n.idle[c.peer], c)
	c.expiry = time.AfterFunc(idleTimeout, func() {
		if n.take(c.peer, c) != nil {
			c.close()
		}
	})
}

// take removes c from a peer's idle connections, or the last used if c is nil. It returns nil if that is not there.
func (n *Node) take(node string, c *conn) *conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	idle := n.idle[node]
	i := len(idle) - 1
	if c != nil {
		i = slices.Index(idle, c)
	}
	if i < 0 {
		return nil
	}
	c = idle[i]
	n.idle[node] = slices.Delete(idle, i, i+1)
	if len(idle) == 1 {
		delete(n.idle, node)
	}
	return c
}

func (n *Node) blame(node string, err error) error {
	n.transport.Failed(node)
	return fmt.Errorf("%w: %v", ErrFailed, err) //nolint:errorlint // a cut connection must not pass for io.EOF
}
