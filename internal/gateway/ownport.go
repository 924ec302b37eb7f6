package gateway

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
)

const lookupTimeout = 2 * time.Second

var errLoop = errors.New("it points back at this proxy; name the server that has the video")

// ownPort is where a proxy listens.
type ownPort netip.AddrPort

// reachedAt reports whether a connection to addr would come back to us.
func (p ownPort) reachedAt(addr netip.AddrPort) bool {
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

// steerable reports whether interception takes a viewer's connection to an address.
func steerable(to netip.AddrPort) bool {
	web := ownPort(netip.AddrPortFrom(netip.IPv4Unspecified(), 80))
	return to.Port() == netip.AddrPort(web).Port() && to.Addr().IsGlobalUnicast() && !web.reachedAt(to)
}

// isOrigin looks a name up only if its port is ours. A name that does not
// resolve yet is left to the dialler.
func (p ownPort) isOrigin(u *url.URL) bool {
	port := netip.AddrPort(p).Port()
	if number, _ := strconv.Atoi(portOf(u)); number != int(port) {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", u.Hostname())
	return slices.ContainsFunc(addrs, func(a netip.Addr) bool { return p.reachedAt(netip.AddrPortFrom(a, port)) })
}

// dial refuses an origin whose name has come to point at us since the start.
// An address is let through: it was checked then, or a viewer dialled it.
func (p ownPort) dial(ctx context.Context, network, address string) (net.Conn, error) {
	var dialer net.Dialer
	if _, err := netip.ParseAddrPort(address); err != nil {
		dialer.Control = func(_, resolved string, _ syscall.RawConn) error {
			if addr, err := netip.ParseAddrPort(resolved); err == nil && p.reachedAt(addr) {
				return errLoop
			}
			return nil
		}
	}
	return dialer.DialContext(ctx, network, address)
}
