// Package intercept is a listener for the connections that the LAN makes to port
// 80 of other hosts. It hands out those that speak HTTP/1.x, and tunnels the
// rest to where they were going. It works on Linux only.
package intercept

import (
	"net"

	"github.com/rs/zerolog"
)

// Listen intercepts on an interface of the calling thread's network namespace,
// through a port that the kernel chooses. Close resets the connections that are
// still open, and detaches.
//
// A connection has all the methods of a *net.TCPConn, with nothing read from it
// yet, and Dialled() netip.AddrPort. Its keep-alive must stay on.
func Listen(iface string, log zerolog.Logger) (net.Listener, error) {
	return ListenPort(iface, 0, log)
}
