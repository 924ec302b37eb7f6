package admin

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// DefaultAddress is where a gateway shows its status unless told otherwise.
const DefaultAddress = "127.0.0.1:9480"

// ParseAddress reads HOST:PORT. The host is localhost, an IP address, or empty for all.
func ParseAddress(address string) (netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%q is not a host and port, such as %s", address, DefaultAddress)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the port in %q is not a number from 0 to 65535", address)
	}
	addr, err := parseHost(cmp.Or(host, "0.0.0.0"))
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the host in %q is neither localhost nor an IP address", address)
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

// CheckAddress is ParseAddress for the side that listens.
func CheckAddress(address string, hasToken bool) (netip.AddrPort, error) {
	addr, err := ParseAddress(address)
	if err == nil && !hasToken && !addr.Addr().IsLoopback() {
		return netip.AddrPort{}, fmt.Errorf("%q is not on loopback, so it needs a token: give --admin-token-file, or use an address such as %s", address, DefaultAddress)
	}
	return addr, err
}

func parseHost(host string) (netip.Addr, error) {
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	return netip.ParseAddr(host)
}

// isLoopback takes a host with or without a port.
func isLoopback(host string) bool {
	addr, err := parseHost((&url.URL{Host: host}).Hostname())
	return err == nil && addr.IsLoopback()
}
