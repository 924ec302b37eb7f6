package cluster

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

func splitAddress(address string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(n), err
}

// WithPort adds a port to an address that is a host alone.
func WithPort(address, port string) string {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return net.JoinHostPort(strings.Trim(address, "[]"), port)
	}
	return address
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// advertised is where the others reach a node that listens at bound.
func (c Config) advertised(bound netip.AddrPort) (netip.AddrPort, error) {
	if c.Advertise == "" {
		if bound.Addr().IsUnspecified() {
			ip, err := onlyAddress()
			return netip.AddrPortFrom(ip, bound.Port()), err
		}
		return unmapped(bound), nil
	}
	a, err := net.ResolveTCPAddr("tcp", WithPort(c.Advertise, "0"))
	if err != nil {
		return bound, fmt.Errorf("address to advertise: %w", err)
	}
	if a.IP == nil || a.IP.IsUnspecified() {
		return bound, fmt.Errorf("address to advertise %q names no host", c.Advertise)
	}
	if a.Port == 0 {
		a.Port = int(bound.Port())
	}
	return unmapped(a.AddrPort()), nil
}

// onlyAddress does not guess between several: a gateway has two sides.
func onlyAddress() (netip.Addr, error) {
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return netip.Addr{}, err
	}
	var found []netip.Addr
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() && p.Addr().IsGlobalUnicast() {
			found = append(found, p.Addr())
		}
	}
	if len(found) != 1 {
		return netip.Addr{}, errors.New("cannot tell at which address the others reach this node: listen on one address, or give one to advertise")
	}
	return found[0], nil
}
