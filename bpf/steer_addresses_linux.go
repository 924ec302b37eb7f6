package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// maxOwnAddresses limits the gateway's addresses, broadcast ones included.
const maxOwnAddresses = 8192

// Refresh tells the programs the gateway's present addresses. Call it every second
// or so, from one goroutine, and do not Beat while it fails.
func (s *Steering) Refresh() error {
	dev, bridged, err := s.addressedLink()
	if err != nil {
		return err
	}
	all, err := s.netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return fmt.Errorf("list the gateway's addresses: %w", err)
	}
	if err := s.setOwn(all); err != nil {
		return err
	}
	v4, v6 := firstUsable(all, dev.Index, true), firstUsable(all, dev.Index, false)
	if !v4.IsValid() && !v6.IsValid() {
		return fmt.Errorf("%w: %q has no IP address to intercept HTTP with; give it one on the LAN", ErrNoInterface, dev.Name)
	}
	s.change(func(t *steerTarget) {
		t.V4, t.V6, t.Bridged = toSteerAddress(v4), toSteerAddress(v6), bridged
		copy(t.Mac[:], dev.HardwareAddr)
	})
	return nil
}

// addressedLink returns the interface, or the bridge whose port it is.
func (s *Steering) addressedLink() (_ *netlink.LinkAttrs, bridged bool, _ error) {
	dev, err := s.netlink.LinkByIndex(s.index)
	if err != nil {
		return nil, false, fmt.Errorf("%w: find the LAN interface: %w", ErrNoInterface, err)
	}
	if dev.Attrs().MasterIndex == 0 {
		return dev.Attrs(), false, nil
	}
	master, err := s.netlink.LinkByIndex(dev.Attrs().MasterIndex)
	if err != nil {
		return nil, false, fmt.Errorf("%w: find the master of %q: %w", ErrNoInterface, dev.Attrs().Name, err)
	}
	if master.Type() != "bridge" {
		return nil, false, fmt.Errorf("%w: %q is part of the %s %q; intercept HTTP on a bridge port or an interface that stands alone",
			ErrNoInterface, dev.Attrs().Name, master.Type(), master.Attrs().Name)
	}
	return master.Attrs(), true, nil
}

func firstUsable(all []netlink.Addr, index int, ipv4 bool) netip.Addr {
	for _, a := range all {
		ip := fromIP(a.IP)
		if a.LinkIndex == index && ip.Is4() == ipv4 && ip.IsGlobalUnicast() && a.Flags&unix.IFA_F_TENTATIVE == 0 {
			return ip
		}
	}
	return netip.Addr{}
}

func (s *Steering) setOwn(all []netlink.Addr) error {
	own := map[steerAddress]bool{}
	for _, a := range all {
		for _, ip := range []net.IP{a.IP, a.Broadcast, lastOfNetwork(a.IPNet)} {
			own[toSteerAddress(fromIP(ip))] = true
		}
	}
	if len(own) > maxOwnAddresses {
		return fmt.Errorf("the gateway has %d addresses, and intercepting HTTP allows %d", len(own), maxOwnAddresses)
	}
	var (
		table = s.objects.Maps[steerMapOwn]
		key   steerAddress
		value uint8
		gone  []steerAddress
	)
	entries := table.Iterate()
	for entries.Next(&key, &value) {
		if !own[key] {
			gone = append(gone, key)
		}
		delete(own, key)
	}
	err := entries.Err()
	for _, key := range gone {
		err = errors.Join(err, table.Delete(&key))
	}
	for key := range own {
		err = errors.Join(err, table.Put(&key, value))
	}
	if err != nil {
		return fmt.Errorf("note the gateway's addresses: %w", err)
	}
	return nil
}

// lastOfNetwork is the IPv4 address that is a broadcast one even if not set as such.
func lastOfNetwork(n *net.IPNet) net.IP {
	ones, bits := n.Mask.Size()
	if bits != 32 || ones > 30 {
		return nil
	}
	return binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(n.IP.To4())|^uint32(0)>>ones)
}

func fromIP(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

func toSteerAddress(ip netip.Addr) (a steerAddress) {
	b := ip.As16()
	for i := range a.Word {
		a.Word[i] = binary.NativeEndian.Uint32(b[4*i:])
	}
	return a
}

func (a steerAddress) addr() netip.Addr {
	var b [16]byte
	for i, word := range a.Word {
		binary.NativeEndian.PutUint32(b[4*i:], word)
	}
	return netip.AddrFrom16(b).Unmap()
}
