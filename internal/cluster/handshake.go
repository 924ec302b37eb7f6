package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	maxHandshakes        = 512
	maxHandshakesPerHost = 128 // so that one stranger cannot keep the members out
	// A new member may call just before the news of it arrives.
	memberWait = 300 * time.Millisecond
)

var errDeclined = errors.New("the connection was declined")

// dial returns once the other end has proved the key and accepted the hello.
func (c *Cluster) dial(ctx context.Context, address string, h hello) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, streamTimeout)
	defer cancel()
	raw, err := c.transport.dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	conn, answer := tls.Client(raw, c.keys.client), []byte{0}
	if _, err = conn.Write(h.encode()); err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	switch {
	case !stop():
		err = ctx.Err()
	case errors.Is(err, errWrongKey):
		c.refuse(address)
	case err == nil && answer[0] != 1:
		err = errDeclined
	}
	if err != nil {
		_ = raw.Close()
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: raw.RemoteAddr(), Err: err}
	}
	return conn, nil
}

// gate counts the handshakes under way.
type gate struct {
	mu     sync.Mutex
	total  int
	byHost map[netip.Addr]int
}

func (g *gate) enter(host netip.Addr) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.total >= maxHandshakes || g.byHost[host] >= maxHandshakesPerHost {
		return false
	}
	g.total++
	g.byHost[host]++
	return true
}

func (g *gate) leave(host netip.Addr) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.total--
	g.byHost[host]--
	if g.byHost[host] == 0 {
		delete(g.byHost, host)
	}
}

func (c *Cluster) acceptConnections() {
	g := gate{byHost: map[netip.Addr]int{}}
	for {
		raw, err := c.transport.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			c.warn(topicAccept).Err(err).Msg("cannot accept a cluster connection")
			time.Sleep(socketPause)
			continue
		}
		from, _ := netip.ParseAddrPort(raw.RemoteAddr().String())
		if !g.enter(from.Addr()) {
			c.warn(topicAccept).Stringer("from", from).Msg("too many cluster handshakes are under way")
			_ = raw.Close()
			continue
		}
		c.tasks.Go(func() {
			defer g.leave(from.Addr())
			if err := c.admit(raw); err != nil {
				c.log.Debug().Err(err).Stringer("from", from).Msg("cluster connection not admitted")
				_ = raw.Close()
			}
		})
	}
}

// admit hands a connection to memberlist or to a front, if it proves the key.
func (c *Cluster) admit(raw net.Conn) error {
	ctx, cancel := context.WithTimeout(c.ctx, streamTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	secure := tls.Server(raw, c.keys.server)
	if err := secure.Handshake(); err != nil {
		if !brokeOff(err) {
			c.refuse(raw.RemoteAddr().String())
		}
		return err
	}
	h, err := readHello(secure)
	if err != nil {
		return err
	}
	set, queue, closed := c.route(ctx, h)
	if set == nil {
		_, _ = secure.Write([]byte{0})
		return fmt.Errorf("%w: %+v", errDeclined, h)
	}
	conn, err := c.track(secure, set, h.from)
	if err != nil {
		return err
	}
	if _, err = secure.Write([]byte{1}); err == nil && stop() {
		select {
		case queue <- conn:
			return nil
		case <-closed:
		case <-ctx.Done():
		}
	}
	_ = conn.Close()
	return errors.Join(errDeclined, err)
}

// brokeOff tells a failure of the network from one of the key.
func brokeOff(err error) bool {
	var op *net.OpError
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.As(err, &op) && (op.Op == "read" || op.Op == "write")
}

// route finds who takes a connection. The set is nil if nobody does.
func (c *Cluster) route(ctx context.Context, h hello) (set *connSet, queue chan<- net.Conn, closed <-chan struct{}) {
	switch {
	case h.to == "" && h.front == forGossip: // NotifyMerge looks at the versions
		return c.gossipConns, c.transport.streams, nil
	case h.version != wireVersion:
		c.noteOtherVersion(h.from)
		return nil, nil, nil
	case h.to != c.name:
		return nil, nil, nil
	case h.front == forGossip:
		return c.gossipConns, c.transport.streams, nil
	case !c.meta.fronts.has(h.front) && (h.front != forTV || !c.servesTV) || c.links[h.front].ctx.Err() != nil:
		return nil, nil, nil
	}
	link := c.links[h.front]
	ctx, cancel := context.WithTimeout(ctx, memberWait)
	defer cancel()
	for {
		v := c.view.Load()
		if p := v.byName[h.from]; p != nil {
			return p.conns, link.incoming, link.ctx.Done()
		}
		select {
		case <-v.replaced:
		case <-ctx.Done():
			return nil, nil, nil
		}
	}
}
