package multicast

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 32
	// A slot takes the largest datagram. Pages that none reaches take no memory,
	// and the odd size spreads the slots over the processor's cache.
	slotBytes = 64<<10 + 1344
	outBytes  = 256 << 10
)

var errUnsupported error

// socket is a bare descriptor: in Go's poller, each datagram would wake a thread.
type socket struct {
	fd     int
	device string
	index  uint32
	buffer int // as granted, in the units of WantedBuffer
}

func join(device string, g Group) (*socket, error) {
	family := unix.AF_INET6
	if g.Addr().Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", err)
	}
	s := &socket{fd: fd, device: device}
	if err := s.join(g); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) join(g Group) error {
	request, err := s.ask(unix.SIOCGIFINDEX)
	if err != nil {
		return err
	}
	s.index = request.Uint32()
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, WantedBuffer) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, WantedBuffer) // the kernel grants what it may
	}
	doubled, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	s.buffer = doubled / 2

	// Bound to the group, the socket gets no other group and no unicast. Bound to the device, and deaf
	// to what others have joined, it gets nothing from another interface or another source.
	all := unix.IPV6_MULTICAST_ALL
	var local unix.Sockaddr = &unix.SockaddrInet6{Addr: g.Addr().As16(), Port: int(g.Port())}
	if g.Addr().Is4() {
		all = unix.IP_MULTICAST_ALL
		local = &unix.SockaddrInet4{Addr: g.Addr().As4(), Port: int(g.Port())}
	}
	if err := errors.Join(err,
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
		unix.SetsockoptInt(s.fd, levelOf(g), all, 0),
		unix.BindToDevice(s.fd, s.device)); err != nil {
		return fmt.Errorf("set up the socket: %w", err)
	}
	if err := unix.Bind(s.fd, local); errors.Is(err, unix.EADDRINUSE) {
		return fmt.Errorf("another program has UDP port %d and does not share it: %w", g.Port(), err)
	} else if err != nil {
		return fmt.Errorf("bind: %w", err)
	}
	return s.subscribe(g)
}

// ask goes through the socket, so the answer is of the socket's own namespace.
func (s *socket) ask(what uint) (*unix.Ifreq, error) {
	request, err := unix.NewIfreq(s.device)
	if err != nil || unix.IoctlIfreq(s.fd, what, request) != nil {
		return nil, errors.New("there is no such interface")
	}
	return request, nil
}

// link fails if the interface that was joined on is gone.
func (s *socket) link() (up bool, err error) {
	request, err := s.ask(unix.SIOCGIFINDEX)
	if err != nil {
		return false, err
	}
	if request.Uint32() != s.index {
		return false, errors.New("the interface was made anew")
	}
	if request, err = s.ask(unix.SIOCGIFFLAGS); err != nil {
		return false, err
	}
	return request.Uint16()&unix.IFF_RUNNING != 0, nil
}

// drops counts the datagrams that the socket had no room for.
func (s *socket) drops() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}

// read never waits, so the scheduler need not hear of it.
func (s *socket) read(b *batch) (int, error) {
	for i := range b.messages {
		b.messages[i].header.Namelen = unix.SizeofSockaddrInet6
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&b.messages)), batchSize, 0, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	}
	return 0, fmt.Errorf("receive: %w", errno)
}

func (s *socket) close() { _ = unix.Close(s.fd) }

// batch is the room for one recvmmsg, and for what is made of it.
type batch struct {
	messages [batchSize]struct {
		header unix.Msghdr
		length uint32
	}
	vectors [batchSize]unix.Iovec
	names   [batchSize][unix.SizeofSockaddrInet6]byte
	slots   []byte
	out     []byte
}

func newBatch() *batch {
	b := &batch{slots: make([]byte, batchSize*slotBytes), out: make([]byte, 0, outBytes)}
	for i := range b.messages {
		b.vectors[i] = unix.Iovec{Base: &b.slots[i*slotBytes], Len: slotBytes}
		b.messages[i].header = unix.Msghdr{Name: &b.names[i][0], Iov: &b.vectors[i], Iovlen: 1}
	}
	return b
}

func (b *batch) datagram(i int) (from netip.AddrPort, data []byte) {
	name := b.names[i][:]
	addr := netip.AddrFrom4([4]byte(name[4:]))
	if binary.NativeEndian.Uint16(name) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(name[8:]))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(name[2:])), b.slots[i*slotBytes:][:b.messages[i].length]
}
