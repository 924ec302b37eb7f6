package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"slwcache/internal/pause"
)

const (
	linkPatience = 10 * time.Second
	probeWait    = 20 * time.Millisecond
	// probePort is not a peer's, so a late probe cannot reach one.
	probePort = 9
)

// awaitPath waits until a datagram crosses the campus and comes back: a new
// link drops packets until the kernel has noticed its carrier.
func (c *Campus) awaitPath(ipv6 bool, viewer int) (err error) {
	// Any port, since a process that is just being started may still hold the last probe's socket.
	server, err := c.WAN.ListenUDP(netip.AddrPortFrom(SourceAddr(ipv6, 0).Addr(), 0))
	if err != nil {
		return err
	}
	far := server.LocalAddr().(*net.UDPAddr).AddrPort()
	defer func() { err = errors.Join(err, server.Close()) }()
	client, err := c.LAN.ListenUDP(netip.AddrPortFrom(ViewerAddr(ipv6, viewer).Addr(), probePort))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close()) }()

	crosses := func() bool {
		var near netip.AddrPort
		if near, err = probe(client, server, far); err == nil {
			_, err = probe(server, client, near)
		}
		return err == nil
	}
	if pause.Until(context.Background(), probeWait, linkPatience, crosses) != nil {
		return fmt.Errorf("no datagram crosses the gateway: %w", err)
	}
	return nil
}

// probe sends one datagram, and returns the address that it seemed to come from.
func probe(from, to *net.UDPConn, addr netip.AddrPort) (netip.AddrPort, error) {
	buf := []byte{0}
	if _, err := from.WriteToUDPAddrPort(buf, addr); err != nil {
		return netip.AddrPort{}, err
	}
	if err := to.SetReadDeadline(time.Now().Add(probeWait)); err != nil {
		return netip.AddrPort{}, err
	}
	_, sender, err := to.ReadFromUDPAddrPort(buf)
	return sender, err
}
