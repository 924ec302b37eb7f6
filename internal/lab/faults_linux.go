package lab

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The following are for a Router without Noise.

// LANDown takes the gateway's LAN interface down.
func (c *Campus) LANDown() error { return c.onLAN(netlink.LinkSetDown) }

// LANUp undoes LANDown.
func (c *Campus) LANUp() error {
	return c.onLAN(func(link netlink.Link) error {
		return errors.Join(netlink.LinkSetUp(link), addNeighbours(c.cfg, link, inside))
	})
}

// DeleteLAN deletes the gateway's LAN interface. The viewers' sockets stay open.
func (c *Campus) DeleteLAN() error { return c.onLAN(netlink.LinkDel) }

// RemakeLAN undoes DeleteLAN, with a new interface of the same name.
func (c *Campus) RemakeLAN() error {
	if err := c.Gateway.Do(func() error {
		port, err := addPort(c.cfg, inside, c.LAN)
		if err != nil {
			return err
		}
		return errors.Join(addAddress(c.cfg, port, inside, gatewayHost), addNeighbours(c.cfg, port, inside))
	}); err != nil {
		return err
	}
	if err := c.LAN.Do(func() error { return buildHosts(c.cfg, inside) }); err != nil {
		return err
	}
	return c.awaitPath(c.cfg.IPv6, 0)
}

func (c *Campus) onLAN(change func(netlink.Link) error) error {
	return c.Gateway.Do(func() error {
		link, err := netlink.LinkByName(LANInterface)
		if err != nil {
			return err
		}
		return change(link)
	})
}

// Blackhole loses all that the sources send to some addresses, until mend is
// called. To those hosts, and to the gateway, their peers have vanished.
func (c *Campus) Blackhole(hosts netip.Prefix) (mend func() error, err error) {
	route := &netlink.Route{Type: unix.RTN_BLACKHOLE, Dst: ipNet(hosts.Masked())}
	mend = func() error { return c.WAN.Do(func() error { return netlink.RouteDel(route) }) }
	return mend, c.WAN.Do(func() error { return netlink.RouteAdd(route) })
}
