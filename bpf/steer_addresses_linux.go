package bpf

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// maxOwnAddresses limits the gateway's addresses, broadcast ones included.
const maxOwnAddresses = 8192

// targetEntry is one interface's entry in the table of targets.
type targetEntry struct {
	table  *ebpf.Map
	index  uint32
	target steerTarget
}

func (a *targetEntry) intact() bool { return true }

func (a *targetEntry) Close() error { return a.table.Delete(a.index) }

// set writes only a change, since the table reuses an old entry's memory at once.
func (a *targetEntry) set(t steerTarget) error {
	if t == a.target {
		return nil
	}
	if err := a.table.Put(a.index, &t); err != nil {
		return fmt.Errorf("note where to steer HTTP: %w", err)
	}
	a.target = t
	return nil
}

func (s *Steering) equip(l *lan) (attachment, error) {
	all, err := s.addresses()
	if err != nil {
		return nil, err
	}
	t, err := s.targetOf(l, all)
	if err != nil {
		return nil, err
	}
	a := &targetEntry{table: s.objects.Maps[steerMapTargets], index: uint32(l.Index)}
	if err := a.set(t); err != nil {
		return nil, err
	}
	return a, nil
}

// Refresh tells the programs the gateway's present addresses, and attaches again to
// an interface that was deleted and is back. Call it every second or so. Its error
// says where no new connection is steered for now.
func (s *Steering) Refresh() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lans.watch()
	all, unknown := s.addresses()
	var errs []error
	for _, l := range s.lans.list {
		a, attached := l.extra.(*targetEntry)
		if !attached {
			errs = append(errs, l.Err)
			continue
		}
		t, err := s.targetOf(l, all)
		if err != nil { // the open connections go on
			t = a.target
			t.V4, t.V6 = steerAddress{}, steerAddress{}
		}
		errs = append(errs, err, a.set(t))
	}
	return cmp.Or(unknown, errors.Join(errs...))
}

// addresses lists the gateway's, and keeps the programs from steering them.
func (s *Steering) addresses() ([]netlink.Addr, error) {
	all, err := s.lans.netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return nil, fmt.Errorf("list the gateway's addresses: %w", err)
	}
	if err := s.setOwn(all); err != nil {
		return nil, err
	}
	return all, nil
}

func (s *Steering) targetOf(l *lan, all []netlink.Addr) (t steerTarget, _ error) {
	dev, bridged, err := s.addressedLink(l.Index)
	if err != nil {
		return t, err
	}
	v4, v6 := firstUsable(all, dev.Index, true), firstUsable(all, dev.Index, false)
	if !v4.IsValid() && !v6.IsValid() {
		return t, fmt.Errorf("%w: %q has no IP address to intercept HTTP with; give it one on the LAN", ErrNoInterface, dev.Name)
	}
	t = steerTarget{Lan: l.id, V4: toSteerAddress(v4), V6: toSteerAddress(v6), Bridged: bridged}
	copy(t.Mac[:], dev.HardwareAddr)
	return t, nil
}

// addressedLink returns the interface, or the bridge whose port it is.
func (s *Steering) addressedLink(index int) (_ *netlink.LinkAttrs, bridged bool, _ error) {
	dev, err := s.lans.netlink.LinkByIndex(index)
	if err != nil {
		return nil, false, fmt.Errorf("%w: find the LAN interface: %w", ErrNoInterface, err)
	}
	if dev.Attrs().MasterIndex == 0 {
		return dev.Attrs(), false, nil
	}
	master, err := s.lans.netlink.LinkByIndex(dev.Attrs().MasterIndex)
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
	if err := setKeys(s.objects.Maps[steerMapOwn], own); err != nil {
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
