package admin

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

const (
	maxConnections = 64
	// maxPerAddress keeps one host on the network from locking out the rest.
	maxPerAddress = 16
	// So many more are let in for refusalTime, only to be told why not. The rest are closed.
	maxRefusing = 64
	refusalTime = 2 * time.Second
)

// connLimit limits a server's connections.
type connLimit struct {
	perAddress int

	mu       sync.Mutex
	served   map[net.Conn]netip.Addr
	refusing map[net.Conn]*time.Timer
}

type refusalKey struct{}

// limitConnections gives no address a limit of its own on loopback, where all share one.
func limitConnections(server *http.Server, local bool) *connLimit {
	c := &connLimit{perAddress: maxPerAddress, served: map[net.Conn]netip.Addr{}, refusing: map[net.Conn]*time.Timer{}}
	if local {
		c.perAddress = maxConnections
	}
	next := server.Handler
	server.ConnContext, server.ConnState = c.enter, c.leave
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if why, refused := r.Context().Value(refusalKey{}).(string); refused {
			w.Header().Set("Connection", "close")
			w.Header().Set("Retry-After", "5")
			http.Error(w, why, http.StatusServiceUnavailable)
			return
		}
		next.ServeHTTP(w, r)
	})
	return c
}

func (c *connLimit) enter(ctx context.Context, conn net.Conn) context.Context {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // those without an address share one
	c.mu.Lock()
	defer c.mu.Unlock()
	why := c.refusal(from.Addr())
	switch {
	case why == "":
		c.served[conn] = from.Addr()
		return ctx
	case len(c.refusing) < maxRefusing:
		c.refusing[conn] = time.AfterFunc(refusalTime, func() { _ = conn.Close() })
	default:
		_ = conn.Close()
	}
	return context.WithValue(ctx, refusalKey{}, why)
}

func (c *connLimit) refusal(from netip.Addr) string {
	if len(c.served) >= maxConnections {
		return fmt.Sprintf("the admin port already has %d connections, its limit", maxConnections)
	}
	same := 0
	for _, addr := range c.served {
		if addr == from {
			same++
		}
	}
	if same >= c.perAddress {
		return fmt.Sprintf("the admin port already has %d connections from this address, its limit", c.perAddress)
	}
	return ""
}

func (c *connLimit) leave(conn net.Conn, state http.ConnState) {
	if state != http.StateClosed {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if timer := c.refusing[conn]; timer != nil {
		timer.Stop()
	}
	delete(c.served, conn)
	delete(c.refusing, conn)
}
