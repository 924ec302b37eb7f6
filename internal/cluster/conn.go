package cluster

import (
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
)

const (
	maxConns          = 8192
	maxConnsPerMember = 2048
	maxGossipConns    = 256
)

var errTooManyConns = errors.New("too many cluster connections")

// connSet is the open connections with one member, or those of the gossip.
type connSet struct {
	limit   int
	in, out atomic.Uint64

	mu   sync.Mutex
	open map[*conn]struct{} // nil once closed
}

func newConnSet(limit int) *connSet { return &connSet{limit: limit, open: map[*conn]struct{}{}} }

func (s *connSet) close() {
	s.mu.Lock()
	open := s.open
	s.open = nil
	s.mu.Unlock()
	for c := range open {
		_ = c.Close()
	}
}

// track closes a connection for which there is no room.
func (c *Cluster) track(secure *tls.Conn, s *connSet, name string) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		_ = secure.NetConn().Close()
		return nil, net.ErrClosed
	}
	// Transfers must not crowd out the gossip.
	if len(s.open) >= s.limit || s != c.gossipConns && c.conns.Load() >= maxConns {
		_ = secure.NetConn().Close()
		c.warn(topicAccept).Str("member", name).Msg(errTooManyConns.Error())
		return nil, errTooManyConns
	}
	tracked := &conn{Conn: secure, raw: secure.NetConn(), set: s, total: &c.conns, name: nameAddr(name)}
	s.open[tracked] = struct{}{}
	c.conns.Add(1)
	return tracked, nil
}

// conn is an authenticated connection, whose remote address is a member's name.
type conn struct {
	net.Conn
	raw   net.Conn
	set   *connSet
	total *atomic.Int64
	name  nameAddr
	once  sync.Once
}

func (c *conn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.set.in.Add(uint64(n))
	return n, err
}

func (c *conn) Write(b []byte) (int, error) {
	n, err := c.Conn.Write(b)
	c.set.out.Add(uint64(n))
	return n, err
}

// Close sends no closing alert, which can block for 5 s on a frozen member. So
// the end of a stream proves nothing: fronts frame what they send.
func (c *conn) Close() error {
	c.once.Do(func() {
		c.total.Add(-1)
		c.set.mu.Lock()
		defer c.set.mu.Unlock()
		delete(c.set.open, c)
	})
	return c.raw.Close()
}

func (c *conn) RemoteAddr() net.Addr { return c.name }

type nameAddr string

func (nameAddr) Network() string  { return "cluster" }
func (a nameAddr) String() string { return string(a) }
