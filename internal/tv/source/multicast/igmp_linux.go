package multicast

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"golang.org/x/sys/unix"
)

func (s *socket) subscribe(g Group) error {
	option := unix.MCAST_JOIN_GROUP
	if g.Source.IsValid() {
		option = unix.MCAST_JOIN_SOURCE_GROUP
	}
	if err := unix.SetsockoptString(s.fd, levelOf(g), option, groupRequest(s.index, g)); err != nil {
		return fmt.Errorf("join: %w", err)
	}
	return nil
}

// rejoin has the kernel announce the membership again.
func (s *socket) rejoin(g Group) error {
	if err := unix.SetsockoptString(s.fd, levelOf(g), unix.MCAST_LEAVE_GROUP, groupRequest(s.index, g)); err != nil {
		return fmt.Errorf("leave: %w", err)
	}
	return s.subscribe(g)
}

func levelOf(g Group) int {
	if g.Addr().Is4() {
		return unix.IPPROTO_IP
	}
	return unix.IPPROTO_IPV6
}

// groupRequest is a struct group_req, or group_source_req. It names the interface, so no route is needed.
func groupRequest(index uint32, g Group) string {
	request := make([]byte, unix.SizeofLong)
	binary.NativeEndian.PutUint32(request, index)
	for _, addr := range []netip.Addr{g.Addr(), g.Source} {
		var storage [128]byte
		switch {
		case addr.Is4():
			binary.NativeEndian.PutUint16(storage[:], unix.AF_INET)
			copy(storage[4:], addr.AsSlice())
		case addr.Is6():
			binary.NativeEndian.PutUint16(storage[:], unix.AF_INET6)
			copy(storage[8:], addr.AsSlice())
		default:
			continue
		}
		request = append(request, storage[:]...)
	}
	return string(request)
}

// report announces an IPv4 membership with no leave before it, so nothing is lost. It needs
// CAP_NET_RAW. If it fails, the group lapses and rejoin mends that.
func (s *socket) report(g Group) {
	if !g.Addr().Is4() {
		return
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_IGMP)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	// Every router knows version 2 (RFC 2236), but only version 3 can name a source (RFC 3376).
	to, message := g.Addr().As4(), slices.Concat([]byte{0x16, 0, 0, 0}, g.Addr().AsSlice())
	if g.Source.IsValid() {
		to, message = [4]byte{224, 0, 0, 22}, slices.Concat([]byte{0x22, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 1}, g.Addr().AsSlice(), g.Source.AsSlice())
	}
	binary.BigEndian.PutUint16(message[2:], gopacket.FoldChecksum(gopacket.ComputeChecksum(message, 0)))
	const routerAlert = "\x94\x04\x00\x00"
	if unix.BindToDevice(fd, s.device) == nil && unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.IP_OPTIONS, routerAlert) == nil {
		_ = unix.Sendto(fd, message, 0, &unix.SockaddrInet4{Addr: to})
	}
}
