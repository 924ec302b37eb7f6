package admin

import (
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipes is a port on loopback whose connections lie in memory, so that time can be virtual.
type pipes struct {
	t      *testing.T
	server *Server
	conns  chan net.Conn
	closed chan struct{}
}

func servePipes(t *testing.T, gateway Gateway) *pipes {
	p := &pipes{t: t, conns: make(chan net.Conn), closed: make(chan struct{})}
	p.server = Serve(p, gateway, Options{})
	t.Cleanup(func() {
		p.server.Close()
		time.Sleep(stuckAfter) // for a snapshot's rest
	})
	return p
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (p *pipes) Close() error {
	close(p.closed)
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// stall opens a connection, sends the start of something, and says no more.
func (p *pipes) stall(start string) net.Conn {
	ours, theirs := net.Pipe()
	p.conns <- theirs
	go io.WriteString(ours, start) //nolint:errcheck // the server may have hung up
	p.t.Cleanup(func() { ours.Close() })
	synctest.Wait()
	return ours
}

// get returns the whole answer, with its header.
func (p *pipes) get(path string) string {
	text, _ := io.ReadAll(p.stall("GET " + path + " HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"))
	return string(text)
}

func (p *pipes) wantOpen(want int) {
	p.t.Helper()
	synctest.Wait()
	if got := p.server.connLimit.open(); got != want {
		p.t.Errorf("%d connections are open, want %d", got, want)
	}
}

func (c *connLimit) open() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.served) + len(c.refusing)
}

func TestSlowClientsAreDroppedAndMakeRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, &fake{status: sample()})
		starts := []string{"", "GET /status HTTP/1.1\r\nHost: loc", "POST /purge HTTP/1.1\r\nHost: localhost\r\n" + asJSON + "\r\nContent-Length: 9\r\n\r\n{"}
		for i := range maxConnections {
			go io.Copy(io.Discard, p.stall(starts[i%len(starts)])) //nolint:errcheck // as a socket's buffer would
		}
		if got := p.get("/status"); !strings.Contains(got, " 503 ") || !strings.Contains(got, "already has 64 connections") {
			t.Errorf("got %s", got)
		}
		for range 2 * maxRefusing {
			p.stall("")
		}
		p.wantOpen(maxConnections + maxRefusing)
		time.Sleep(refusalTime)
		p.wantOpen(maxConnections)
		time.Sleep(readTimeout)
		p.wantOpen(0)
		if got := p.get("/status"); !strings.Contains(got, " 200 ") {
			t.Errorf("got %s", got)
		}
	})
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := servePipes(t, &fake{status: sample()})
		p.stall("GET /status HTTP/1.1\r\nHost: localhost\r\n\r\n")
		time.Sleep(writeTimeout - time.Millisecond)
		p.wantOpen(1)
		time.Sleep(time.Millisecond)
		p.wantOpen(0)
	})
}

// visitor is a connection from a chosen address.
type visitor struct {
	net.Conn
	from string
}

func (v *visitor) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(v.from))
}

func TestOneHostCannotTakeEveryConnection(t *testing.T) {
	c := limitConnections(&http.Server{}, false)
	enter := func(from string) (refusal string) {
		pipe, _ := net.Pipe()
		conn := &visitor{pipe, from}
		t.Cleanup(func() { c.leave(conn, http.StateClosed) })
		refusal, _ = c.enter(t.Context(), conn).Value(refusalKey{}).(string)
		return refusal
	}
	for i := range 3 * maxConnections {
		if got := enter("192.0.2.1:1"); strings.Contains(got, "from this address") != (i >= maxPerAddress) {
			t.Fatalf("connection %d: %q", i, got)
		}
	}
	if got := enter("192.0.2.2:1"); got != "" {
		t.Errorf("another host: %q", got)
	}
}
