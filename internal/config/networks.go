package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
)

const (
	maxNetworks   = 256 // to leave alone
	maxInterfaces = 64
)

// ParseNetwork takes a lone address for the network of that one host. It keeps any host bits.
func ParseNetwork(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%q is not a network or an address, such as 10.9.0.0/16 or 2001:db8::7", text)
	}
	return network, nil
}

func parseNetworks(items []string) (networks []netip.Prefix, err error) {
	if len(items) > maxNetworks {
		return nil, fmt.Errorf("give at most %d networks", maxNetworks)
	}
	for _, item := range items {
		network, err := ParseNetwork(item)
		switch {
		case err != nil:
			return nil, err
		case network.Addr().Is4In6():
			return nil, fmt.Errorf("%q would match nothing; write an IPv4 network as in 10.9.0.0/16", item)
		case network != network.Masked():
			return nil, fmt.Errorf("%q is a host within a network; write %s or %s", item, network.Masked(), network.Addr())
		}
		networks = append(networks, network)
	}
	return networks, nil
}

func validateInterfaces(c Config) error {
	if len(c.LAN) > maxInterfaces {
		return c.places.blamef("lan", "give at most %d interfaces", maxInterfaces)
	}
	for i, name := range c.LAN {
		switch {
		case name == "" || strings.ContainsAny(name, ",/") || strings.ContainsFunc(name, unicode.IsSpace):
			return c.places.blamef("lan", "%q is not the name of one interface, such as \"eth1\"", name)
		case slices.Contains(c.LAN[:i], name):
			return c.places.blamef("lan", "%q is named twice", name)
		}
	}
	return nil
}
