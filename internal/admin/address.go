package admin

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
)

// DefaultAddress is where a gateway shows its status unless told otherwise.
const DefaultAddress = "127.0.0.1:9480"

// ParseAddress reads HOST:PORT. The admin port has no password, so the host
// must be localhost or a loopback address.
func ParseAddress(address string) (netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is not a host and port, such as %s", address, DefaultAddress)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the port in %q is not a number from 0 to 65535", address)
	}
	addr, ok := loopback(host)
	if !ok {
		return netip.AddrPort{}, fmt.Errorf("%q is not on loopback, and the admin port has no password: use an address such as %s", address, DefaultAddress)
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

func loopback(host string) (netip.Addr, bool) {
	if host == "localhost" {
		host = "127.0.0.1"
	}
	addr, err := netip.ParseAddr(host)
	return addr, err == nil && addr.IsLoopback()
}
