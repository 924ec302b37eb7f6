package admin

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"
)

// stall opens a connection, sends the start of something, and says no more.
func stall(t *testing.T, addr netip.AddrPort, start string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, start)
	if err := errors.Join(err, conn.SetDeadline(time.Now().Add(10*writeTimeout))); err != nil {
		t.Fatal(err)
	}
	return conn
}

func (c *connLimit) open() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.served) + len(c.refusing)
}

func awaitEmpty(t *testing.T, c *connLimit) {
	t.Helper()
	for deadline := time.Now().Add(10 * writeTimeout); c.open() > 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the server keeps %d connections", c.open())
		}
	}
}

func TestSlowClientsAreDroppedAndMakeRoom(t *testing.T) {
	t.Parallel()
	server, addr := serve(t)
	starts := []string{"", "GET /status HTTP/1.1\r\nHost: loc", "POST /purge HTTP/1.1\r\nHost: localhost\r\n" + asJSON + "\r\nContent-Length: 9\r\n\r\n{"}
	var conns []net.Conn
	for i := range maxConnections {
		conns = append(conns, stall(t, addr, starts[i%len(starts)]))
	}
	_, err := fetchStatus(t.Context(), addr)
	wantError(t, err, "503: the admin port already has 64 connections")

	for range 2 * maxRefusing {
		conns = append(conns, stall(t, addr, ""))
	}
	for _, conn := range conns {
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the server kept a connection")
		}
		if n := server.connLimit.open(); n > maxConnections+maxRefusing {
			t.Fatalf("%d connections are open", n)
		}
	}
	awaitEmpty(t, server.connLimit)
	if got := ask(t, addr, "GET /status"); got.code != http.StatusOK {
		t.Errorf("got %+v", got)
	}
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	t.Parallel()
	status := sample()
	status.Stopped = strings.Repeat("x", 16<<20) // more than the sockets hold
	server, addr := serveWith(t, &fake{status: status}, Options{})
	conn := stall(t, addr, "GET /status HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if _, err := conn.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	awaitEmpty(t, server.connLimit)
	if n, _ := io.Copy(io.Discard, conn); n >= int64(len(status.Stopped)) {
		t.Errorf("all %d bytes came", n)
	}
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
