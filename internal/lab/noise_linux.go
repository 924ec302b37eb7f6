package lab

import (
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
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
