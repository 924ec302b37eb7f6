package web_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
)

var networks sync.Map // by the *testing.T of each virtual test

// virtual runs a test in virtual time, which also fails if a goroutine outlives it.
// Its rigs are on a network in memory, and those of any other test on loopback.
func virtual(t *testing.T, test func(t *testing.T)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n := &network{ctx: t.Context()}
		networks.Store(t, n)
		t.Cleanup(func() { networks.Delete(t) })
		test(t)
	})
}

// network is ports in memory. Nil is loopback.
type network struct {
	ctx   context.Context // its end cuts every connection
	mu    sync.Mutex
	ports []*port
}

func networkOf(t *testing.T) *network {
	found, _ := networks.Load(t)
	n, _ := found.(*network)
	return n
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	if n := networkOf(t); n != nil {
		return n.listen()
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func (n *network) listen() net.Listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &port{address: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(len(n.ports)+1)), conns: make(chan net.Conn)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	n.ports = append(n.ports, p)
	return p
}

func (n *network) start(h http.Handler) *httptest.Server {
	s := &httptest.Server{Listener: n.listen(), Config: &http.Server{Handler: h, ReadHeaderTimeout: patience}}
	s.Start()
	return s
}

// dial goes by the port alone. Each direction has a buffer of 32 KiB.
func (n *network) dial(ctx context.Context, kind, address string) (net.Conn, error) {
	if n == nil {
		return new(net.Dialer).DialContext(ctx, kind, address)
	}
	_, number, _ := net.SplitHostPort(address)
	n.mu.Lock()
	to := n.ports[netip.MustParseAddrPort("127.0.0.1:"+number).Port()-1]
	n.mu.Unlock()
	near, a := net.Pipe()
	far, b := net.Pipe()
	select {
	case to.conns <- accepted{far}:
	case <-to.ctx.Done():
		return nil, syscall.ECONNREFUSED
	}
	for _, ends := range [][2]net.Conn{{a, b}, {b, a}} {
		context.AfterFunc(n.ctx, func() { _ = ends[0].Close() })
		go func() {
			_, _ = io.Copy(ends[0], ends[1])
			_ = ends[0].Close()
		}()
	}
	return near, nil
}

type accepted struct{ net.Conn }

func (accepted) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }

type port struct {
	address netip.AddrPort
	conns   chan net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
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

func (p *port) Close() error {
	p.cancel()
	return nil
}
