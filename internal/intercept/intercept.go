// Package intercept is a listener for the connections that the LAN makes to port
// 80, or chosen ports, of other hosts. It hands out those that speak HTTP/1.x, and
// tunnels the rest to where they were going. It works on Linux only.
package intercept

import (
	"net"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
)

// Listener is a net.Listener that can be changed while it runs, from any goroutine.
// An interface that is deleted and made again is intercepted again.
type Listener interface {
	net.Listener
	// SetInterfaces intercepts on these and no others. On an error nothing has
	// changed. The connections on an interface that is left out are cut.
	SetInterfaces(names []string) error
	// LeaveAlone steers no new connection from or to these networks. It replaces
	// the earlier list.
	LeaveAlone([]netip.Prefix)
	// PassThrough, while on, steers no new connection.
	PassThrough(on bool)
}

// Listen intercepts on an interface of the calling thread's network namespace,
// through a port that the kernel chooses. Close resets the connections that are
// still open, and detaches.
//
// A connection has all the methods of a *net.TCPConn, with nothing read from it
// yet, and Dialled() netip.AddrPort. Its keep-alive must stay on.
func Listen(iface string, log zerolog.Logger) (Listener, error) {
	return ListenPort(iface, 0, log, front.NewWarnings(log, time.Now))
}
