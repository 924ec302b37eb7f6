package cluster

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// network carries datagrams and connections in memory, so that whole nodes run in virtual time.
type network struct {
	latency  time.Duration // of datagrams
	recorded safeBuffer    // all that has passed

	mu    sync.Mutex
	ports map[string]*port
}

// port is a node's net.Listener, and with packetPort its net.PacketConn.
type port struct {
	network *network
	address netip.AddrPort
	conns   chan net.Conn
	packets chan packet
	ctx     context.Context
	cancel  context.CancelFunc
	cut     atomic.Bool // nothing passes, as behind a firewall
}

type packet struct {
	from netip.AddrPort
	body []byte
}

func (n *network) listen(address string) (sockets, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &port{network: n, address: netip.MustParseAddrPort(address), conns: make(chan net.Conn), packets: make(chan packet, 1024)}
	if p.address.Port() == 0 {
		p.address = netip.AddrPortFrom(p.address.Addr(), uint16(1+len(n.ports)))
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	n.ports[p.address.String()] = p
	return sockets{p, packetPort{port: p}, p.dial}, nil
}

func (n *network) port(address string) *port {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ports[address]
}

func (p *port) dial(ctx context.Context, _, address string) (net.Conn, error) {
	to := p.network.port(address)
	if p.cut.Load() || to.cut.Load() {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	near, a := net.Pipe()
	far, b := net.Pipe()
	select {
	case to.conns <- pipeEnd{far, p.Addr()}:
	case <-to.ctx.Done():
		return nil, syscall.ECONNREFUSED
	}
	for _, ends := range [][2]net.Conn{{a, b}, {b, a}} {
		go func() {
			_, _ = io.Copy(ends[0], io.TeeReader(ends[1], &p.network.recorded))
			_, _ = ends[0].Close(), ends[1].Close()
		}()
	}
	return pipeEnd{near, to.Addr()}, nil
}

func (p *port) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (p *port) Addr() net.Addr { return net.TCPAddrFromAddrPort(p.address) }
func (p *port) Close() error   { p.cancel(); return nil }

type packetPort struct {
	net.PacketConn // nil: the rest of its methods are not used
	port           *port
}

func (p packetPort) Close() error { return p.port.Close() }

func (p packetPort) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case got := <-p.port.packets:
		return copy(b, got.body), net.UDPAddrFromAddrPort(got.from), nil
	case <-p.port.ctx.Done():
		return 0, nil, net.ErrClosed
	}
}

func (p packetPort) WriteTo(b []byte, address net.Addr) (int, error) {
	from, sent := p.port, packet{p.port.address, bytes.Clone(b)}
	if to := from.network.port(address.String()); !from.cut.Load() && !to.cut.Load() {
		_, _ = from.network.recorded.Write(b)
		time.AfterFunc(from.network.latency, func() {
			select {
			case to.packets <- sent:
			default:
			}
		})
	}
	return len(b), nil
}

// pipeEnd fails as a socket does.
type pipeEnd struct {
	net.Conn
	remote net.Addr
}

func (c pipeEnd) RemoteAddr() net.Addr { return c.remote }

func (c pipeEnd) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	return n, socketError("read", err)
}

func (c pipeEnd) Write(b []byte) (int, error) {
	n, err := c.Conn.Write(b)
	return n, socketError("write", err)
}

func socketError(op string, err error) error {
	if err == io.ErrClosedPipe { //nolint:errorlint // net.Pipe does not wrap it
		return &net.OpError{Op: op, Err: net.ErrClosed}
	}
	return err
}
