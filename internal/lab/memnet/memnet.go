// Package memnet is TCP and UDP in memory, for tests in virtual time. Nothing
// is lost or delayed unless a link is cut, and every wait is on a channel.
package memnet

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

const firstPort = 32768

// Network joins hosts. Its zero value is ready for use.
type Network struct {
	mu        sync.Mutex // guards every socket too
	listeners map[netip.AddrPort]*listener
	udp       map[netip.AddrPort]*socket
	cuts      map[link]chan struct{} // closed when it heals
	ports     uint16
}

type link struct{ a, b netip.Addr }

func linkOf(a, b netip.Addr) link {
	if b.Less(a) {
		return link{b, a}
	}
	return link{a, b}
}

// Host listens and dials from one address, whichever host its callers name for that.
type Host struct {
	network *Network
	addr    netip.Addr
}

// Host returns the host with an IP address.
func (n *Network) Host(ip string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cuts == nil {
		n.listeners, n.udp, n.cuts = map[netip.AddrPort]*listener{}, map[netip.AddrPort]*socket{}, map[link]chan struct{}{}
	}
	return &Host{n, netip.MustParseAddr(ip)}
}

// Cut holds up all connections and dials between two hosts, until heal is called.
func (h *Host) Cut(other *Host) (heal func()) {
	n, l, healed := h.network, linkOf(h.addr, other.addr), make(chan struct{})
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[l] = healed
	return sync.OnceFunc(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.cuts, l)
		close(healed)
	})
}

// bind needs the lock.
func (h *Host) bind(address string) (netip.AddrPort, error) {
	asked, err := net.ResolveTCPAddr("tcp", address)
	switch {
	case err != nil:
		return netip.AddrPort{}, err
	case asked.Port != 0:
		return netip.AddrPortFrom(h.addr, uint16(asked.Port)), nil
	}
	h.network.ports += 2 // RTP takes the next one too
	return netip.AddrPortFrom(h.addr, firstPort+h.network.ports), nil
}

// Listen opens a TCP port.
func (h *Host) Listen(_, address string) (net.Listener, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	at, err := h.bind(address)
	if err != nil {
		return nil, err
	}
	l := &listener{at: at, conns: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	h.network.listeners[at] = l
	return l, nil
}

// ListenPacket opens a UDP port.
func (h *Host) ListenPacket(_, address string) (net.PacketConn, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	at, err := h.bind(address)
	if err != nil {
		return nil, err
	}
	if taken := n.udp[at]; taken != nil && !taken.closed {
		return nil, syscall.EADDRINUSE
	}
	n.udp[at] = &socket{network: n, local: at}
	return packetConn{n.udp[at]}, nil
}

// DialContext connects to a TCP port.
func (h *Host) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	n := h.network
	n.mu.Lock()
	from, _ := h.bind(":0")
	l, healed := n.listeners[to], n.cuts[linkOf(h.addr, to.Addr())]
	n.mu.Unlock()
	if healed != nil {
		select {
		case <-healed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if l == nil {
		return nil, syscall.ECONNREFUSED
	}
	near, far := &socket{network: n, local: from}, &socket{network: n, local: to}
	near.peer, far.peer = far, near
	select {
	case l.conns <- conn{far}:
		return conn{near}, nil
	case <-l.ctx.Done():
		return nil, syscall.ECONNREFUSED
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

type listener struct {
	at     netip.AddrPort
	conns  chan net.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.at) }

func (l *listener) Close() error {
	l.cancel()
	return nil
}
