package memnet

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// maxBuffered is the bytes that wait for a reader. Beyond it a connection's writer waits, and a datagram is lost.
const maxBuffered = 256 << 10

// socket is one end of a connection, or a UDP port.
type socket struct {
	network *Network
	local   netip.AddrPort
	peer    *socket // nil for UDP

	inbox           []message
	buffered        int
	closed          bool
	readBy, writeBy time.Time
	changed         chan struct{} // closed at the next change that its callers may wait for
}

type message struct {
	data []byte
	from netip.AddrPort
}

func (s *socket) wake() {
	if s != nil && s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// await needs the lock, which it lets go of until the link is up and ready holds.
func (s *socket) await(deadline *time.Time, ready func() bool) error {
	for {
		var healed chan struct{}
		if s.peer != nil && deadline == &s.readBy {
			healed = s.network.cuts[linkOf(s.local.Addr(), s.peer.local.Addr())]
		}
		var expired <-chan time.Time
		switch {
		case s.closed:
			return net.ErrClosed
		case !deadline.IsZero() && time.Until(*deadline) <= 0:
			return os.ErrDeadlineExceeded
		case healed == nil && ready():
			return nil
		case !deadline.IsZero():
			expired = time.After(time.Until(*deadline))
		}
		if s.changed == nil {
			s.changed = make(chan struct{})
		}
		changed := s.changed
		s.network.mu.Unlock()
		select {
		case <-changed:
		case <-healed:
		case <-expired:
		}
		s.network.mu.Lock()
	}
}

func (s *socket) deliver(p []byte, from netip.AddrPort) {
	s.inbox, s.buffered = append(s.inbox, message{bytes.Clone(p), from}), s.buffered+len(p)
	s.wake()
}

func (s *socket) receive(p []byte) (n int, from netip.AddrPort, err error) {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	if err := s.await(&s.readBy, func() bool { return len(s.inbox) > 0 || s.peer != nil && s.peer.closed }); err != nil {
		return 0, from, err
	}
	if len(s.inbox) == 0 {
		return 0, from, io.EOF
	}
	if s.buffered >= maxBuffered {
		s.peer.wake()
	}
	m := &s.inbox[0]
	n = copy(p, m.data)
	m.data, s.buffered = m.data[n:], s.buffered-n
	if len(m.data) == 0 || s.peer == nil {
		s.inbox, s.buffered = s.inbox[1:], s.buffered-len(m.data)
	}
	return n, m.from, nil
}

func (s *socket) change(edit func()) error {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	edit()
	s.wake()
	return nil
}

func (s *socket) Close() error {
	return s.change(func() {
		s.closed = true
		s.peer.wake()
	})
}

func (s *socket) SetDeadline(t time.Time) error {
	return s.change(func() { s.readBy, s.writeBy = t, t })
}
func (s *socket) SetReadDeadline(t time.Time) error  { return s.change(func() { s.readBy = t }) }
func (s *socket) SetWriteDeadline(t time.Time) error { return s.change(func() { s.writeBy = t }) }

type conn struct{ *socket }

func (c conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.peer.local) }

func (c conn) Read(p []byte) (int, error) {
	n, _, err := c.receive(p)
	return n, err
}

func (c conn) Write(p []byte) (int, error) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if err := c.await(&c.writeBy, func() bool { return c.peer.buffered < maxBuffered || c.peer.closed }); err != nil {
		return 0, err
	}
	if c.peer.closed {
		return 0, syscall.EPIPE
	}
	c.peer.deliver(p, c.local)
	return len(p), nil
}

// packetConn has the methods of a *net.UDPConn that gortsplib and the RTSP proxy use.
type packetConn struct{ *socket }

func (c packetConn) LocalAddr() net.Addr                 { return net.UDPAddrFromAddrPort(c.local) }
func (packetConn) SetReadBuffer(int) error               { return nil }
func (packetConn) SyscallConn() (syscall.RawConn, error) { return nil, errors.ErrUnsupported }

func (c packetConn) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := c.receive(p)
	return n, net.UDPAddrFromAddrPort(from), err
}

func (c packetConn) WriteTo(p []byte, to net.Addr) (int, error) {
	at, err := netip.ParseAddrPort(to.String())
	if err != nil {
		return 0, err
	}
	return c.WriteToUDPAddrPort(p, at)
}

func (c packetConn) WriteToUDPAddrPort(p []byte, to netip.AddrPort) (int, error) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if s := c.network.udp[to]; s != nil && s.buffered < maxBuffered {
		s.deliver(p, c.local)
	}
	return len(p), nil
}
