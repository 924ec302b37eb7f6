package doctor

import (
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/tv/source/multicast"
)

const maxFlows = 16 // that are noted of one group's address

// tap sees multicast on an interface before the firewall and the routing do. It needs CAP_NET_RAW.
type tap struct {
	file *os.File
	done chan struct{}
	seen map[netip.Addr][]multicast.Group
}

// openTap returns nil if it may not look.
func openTap(index int, groups []multicast.Group) *tap {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	const packetType, headers = 0xfffff004, 64 // SKF_AD_OFF + SKF_AD_PKTTYPE
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetType},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.PACKET_MULTICAST, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: headers},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	if unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}) != nil ||
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}) != nil {
		_ = unix.Close(fd)
		return nil
	}
	t := &tap{file: os.NewFile(uintptr(fd), "tap"), done: make(chan struct{}), seen: map[netip.Addr][]multicast.Group{}}
	for _, g := range groups {
		t.seen[g.Addr()] = nil
	}
	go func() {
		defer close(t.done)
		for packet := make([]byte, headers); ; {
			n, err := t.file.Read(packet)
			if err != nil {
				return
			}
			f := flowOf(packet[:n])
			if flows, wanted := t.seen[f.Addr()]; wanted && len(flows) < maxFlows && !slices.Contains(flows, f) {
				t.seen[f.Addr()] = append(flows, f)
			}
		}
	}()
	return t
}

// close returns the senders and ports of each group's address.
func (t *tap) close() map[netip.Addr][]multicast.Group {
	if t == nil {
		return nil
	}
	_ = t.file.SetReadDeadline(time.Now())
	<-t.done
	_ = t.file.Close()
	return t.seen
}

// flowOf is the zero value for an IP packet that does not begin a UDP datagram.
func flowOf(packet []byte) multicast.Group {
	var from, to, udp []byte
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4 && packet[9] == unix.IPPROTO_UDP && binary.BigEndian.Uint16(packet[6:])&0x1fff == 0:
		from, to, udp = packet[12:16], packet[16:20], packet[min(int(packet[0]&0xf)*4, len(packet)):]
	case len(packet) >= 40 && packet[0]>>4 == 6 && packet[6] == unix.IPPROTO_UDP:
		from, to, udp = packet[8:24], packet[24:40], packet[40:]
	}
	if len(udp) < 4 {
		return multicast.Group{}
	}
	source, _ := netip.AddrFromSlice(from)
	group, _ := netip.AddrFromSlice(to)
	return multicast.Group{AddrPort: netip.AddrPortFrom(group, binary.BigEndian.Uint16(udp[2:])), Source: source}
}
