package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
)

// Topology is what the gateway does between the LAN and the WAN.
type Topology string

// The topologies. NAT needs the program nft.
const (
	Router Topology = "router"
	NAT    Topology = "nat"
	Bridge Topology = "bridge"
)

// The gateway's two interfaces, and the one that each other namespace has.
const (
	LANInterface  = "inside"
	WANInterface  = "outside"
	HostInterface = "host"
)

// errNoNamespaces means that this system or user cannot build a Campus.
var errNoNamespaces = errors.New("cannot build network namespaces")

// CampusConfig describes a Campus. The zero Topology is Router.
type CampusConfig struct {
	Topology Topology
	IPv6     bool
	// NoOffload makes every interface finish and check its checksums, as a
	// wire would show them. By default veth does neither.
	NoOffload bool
	// Noise, if set, disturbs the frames on both of the gateway's links.
	Noise *Noise
	// Viewers and Sources say how many of ViewerAddr and SourceAddr exist.
	Viewers, Sources int
}

func (c CampusConfig) check() error {
	switch {
	case c.Topology != "" && c.Topology != Router && c.Topology != NAT && c.Topology != Bridge:
		return fmt.Errorf("unknown topology %q", c.Topology)
	case c.Viewers < 1 || c.Viewers > MaxViewers:
		return fmt.Errorf("a campus has 1 to %d viewers, not %d", MaxViewers, c.Viewers)
	case c.Sources < 1 || c.Sources > MaxChannels:
		return fmt.Errorf("a campus has 1 to %d sources, not %d", MaxChannels, c.Sources)
	}
	return nil
}

// Campus is three network namespaces in a row, joined by veth pairs.
type Campus struct {
	LAN, Gateway, WAN *Namespace

	cfg  CampusConfig
	taps []*os.File // the ends of its noisy cables
}

// NamespaceOf implements Network.
func (c *Campus) NamespaceOf(a netip.Addr) *Namespace {
	if Inside(a) {
		return c.LAN
	}
	return c.WAN
}

// Close lets go of the namespaces. Each ends with its last socket or process.
func (c *Campus) Close() error {
	errs := []error{c.LAN.close(), c.Gateway.close(), c.WAN.close()}
	for _, tap := range c.taps {
		errs = append(errs, tap.Close())
	}
	return errors.Join(errs...)
}

// Network is a Campus or a District.
type Network interface {
	NamespaceOf(netip.Addr) *Namespace
}
