package config

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"syscall"
	"time"

	"slwcache/internal/front/conns"
)

const lookupTimeout = 2 * time.Second

// ErrLoop refuses an origin that is the proxy itself.
var ErrLoop = errors.New("it points back at this proxy; name the server that has the video")

// Port is where a proxy listens.
type Port netip.AddrPort

// ReachedAt reports whether a connection to addr would come back to us.
func (p Port) ReachedAt(addr netip.AddrPort) bool {
	own, to := netip.AddrPort(p).Addr().Unmap().WithZone(""), addr.Addr().Unmap().WithZone("")
	switch {
	case addr.Port() != netip.AddrPort(p).Port():
		return false
	case own.IsValid() && !own.IsUnspecified():
		return to == own || (to.IsUnspecified() && own.IsLoopback())
	case to.IsLoopback() || to.IsUnspecified():
		return true
	}
	locals, _ := net.InterfaceAddrs() // without them, only loopback is known to be ours
	return slices.ContainsFunc(locals, func(local net.Addr) bool {
		prefix, err := netip.ParsePrefix(local.String())
		return err == nil && prefix.Addr() == to
	})
}

// isOrigin looks a name up only if its port is ours. A name that does not
// resolve yet is left to the dialler.
func (p Port) isOrigin(u *url.URL) bool {
	port := netip.AddrPort(p).Port()
	if number, _ := strconv.Atoi(portOf(u)); number != int(port) {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", u.Hostname())
	return slices.ContainsFunc(addrs, func(a netip.Addr) bool { return p.ReachedAt(netip.AddrPortFrom(a, port)) })
}

// Ports is all on which a proxy listens.
type Ports []Port

func (all Ports) isOrigin(u *url.URL) bool {
	return slices.ContainsFunc(all, func(p Port) bool { return p.isOrigin(u) })
}

// Dial refuses an origin whose name has come to point at us since the start.
// An address is let through: it was checked then, or a viewer dialled it.
func (all Ports) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	if err := conns.CheckDial(); err != nil {
		return nil, err
	}
	var dialer net.Dialer
	if _, err := netip.ParseAddrPort(address); err != nil {
		dialer.Control = func(_, resolved string, _ syscall.RawConn) error {
			if addr, err := netip.ParseAddrPort(resolved); err == nil && slices.ContainsFunc(all, func(p Port) bool { return p.ReachedAt(addr) }) {
				return ErrLoop
			}
			return nil
		}
	}
	return dialer.DialContext(ctx, network, address)
}
