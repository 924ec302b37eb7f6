package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// addNoisyPort is addPort with two TAP devices, between which Noise carries the frames.
func (c *Campus) addNoisyPort(s side, far *Namespace) (netlink.Link, error) {
	port, near, err := c.addTap(s.port(), s.gatewayMAC())
	if err != nil {
		return nil, err
	}
	var host *os.File
	if err := far.Do(func() (err error) {
		_, host, err = c.addTap(HostInterface, s.hostMAC())
		return err
	}); err != nil {
		return nil, err
	}
	go c.cfg.Noise.carry(near, host, 2*uint64(s))
	go c.cfg.Noise.carry(host, near, 2*uint64(s)+1)
	return port, netlink.LinkSetUp(port)
}

func (c *Campus) addTap(name string, mac net.HardwareAddr) (netlink.Link, *os.File, error) {
	tap := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TAP,
		Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true,
	}
	if err := netlink.LinkAdd(tap); err != nil {
		return nil, nil, fmt.Errorf("add a TAP device: %w", err)
	}
	c.taps = append(c.taps, tap.Fds[0])
	return tap, tap.Fds[0], netlink.LinkSetHardwareAddr(tap, mac)
}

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
	return c.LAN.Do(func() error { return buildHosts(c.cfg, inside) })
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

// Forsake loses all that the sources send to some addresses, until mend is
// called. To those hosts, and to the gateway, their peers have vanished.
func (c *Campus) Forsake(hosts netip.Prefix) (mend func() error, err error) {
	hosts = hosts.Masked()
	route := &netlink.Route{
		Type: unix.RTN_BLACKHOLE,
		Dst:  &net.IPNet{IP: hosts.Addr().AsSlice(), Mask: net.CIDRMask(hosts.Bits(), hosts.Addr().BitLen())},
	}
	mend = func() error { return c.WAN.Do(func() error { return netlink.RouteDel(route) }) }
	return mend, c.WAN.Do(func() error { return netlink.RouteAdd(route) })
}
