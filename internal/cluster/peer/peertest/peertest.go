// Package peertest is a cluster's network in memory, for tests in virtual time.
package peertest

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
)

// Network joins transports by name. Its zero value is ready for use.
type Network struct {
	mu    sync.Mutex
	nodes map[string]*Transport
}

// Join adds a node, or replaces the one of that name.
func (n *Network) Join(name string) *Transport {
	t := &Transport{network: n, name: name, incoming: make(chan net.Conn)}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.nodes == nil {
		n.nodes = map[string]*Transport{}
	}
	n.nodes[name] = t
	return t
}

// Transport is a peer.Transport whose connections have no buffer.
type Transport struct {
	network  *Network
	name     string
	incoming chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc

	mu       sync.Mutex
	thawed   chan struct{} // nil unless it is frozen
	dials    int
	failures []string
}

// Dial connects to a node that has joined and is not closed.
func (t *Transport) Dial(ctx context.Context, node string) (net.Conn, error) {
	t.mu.Lock()
	t.dials++
	t.mu.Unlock()
	t.network.mu.Lock()
	to := t.network.nodes[node]
	t.network.mu.Unlock()
	if to == nil {
		return nil, fmt.Errorf("%q is not a member of the cluster", node)
	}
	to.waitForThaw(ctx)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	near, far := net.Pipe()
	select {
	case to.incoming <- newConn(far, to, t.name):
		return newConn(near, t, node), nil
	case <-to.ctx.Done():
		return nil, fmt.Errorf("%s refused the connection", node)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Accept returns a connection whose RemoteAddr is the name of the node that dialled.
func (t *Transport) Accept() (net.Conn, error) {
	select {
	case c := <-t.incoming:
		return c, nil
	case <-t.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Close stops accepting. Open connections stay open.
func (t *Transport) Close() error {
	t.cancel()
	return nil
}

// Addr is the node's name.
func (t *Transport) Addr() net.Addr { return address(t.name) }

// Failed records a report.
func (t *Transport) Failed(node string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failures = append(t.failures, node)
}

// Failures lists the nodes that this one has reported, in order.
func (t *Transport) Failures() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.failures)
}

// Dials counts the calls of Dial.
func (t *Transport) Dials() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dials
}

// Freeze holds up the node's writes and closes, and dials to it, until thaw is called or the transport is closed.
func (t *Transport) Freeze() (thaw func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	thawed := make(chan struct{})
	t.thawed = thawed
	return sync.OnceFunc(func() { close(thawed) })
}

func (t *Transport) waitForThaw(ctx context.Context) {
	t.mu.Lock()
	thawed := t.thawed
	t.mu.Unlock()
	if thawed != nil {
		select {
		case <-thawed:
		case <-ctx.Done():
		case <-t.ctx.Done():
		}
	}
}

type conn struct {
	net.Conn
	owner  *Transport
	remote address
	ctx    context.Context
	cancel context.CancelFunc
}

func newConn(pipe net.Conn, owner *Transport, remote string) *conn {
	c := &conn{Conn: pipe, owner: owner, remote: address(remote)}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

func (c *conn) Write(b []byte) (int, error) {
	c.owner.waitForThaw(c.ctx)
	if c.ctx.Err() != nil {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(b)
}

func (c *conn) Close() error {
	c.cancel()
	go func() {
		c.owner.waitForThaw(context.Background())
		_ = c.Conn.Close()
	}()
	return nil
}

func (c *conn) RemoteAddr() net.Addr { return c.remote }

type address string

func (address) Network() string  { return "memory" }
func (a address) String() string { return string(a) }
