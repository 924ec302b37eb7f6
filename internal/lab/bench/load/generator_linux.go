package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"unsafe"

	"golang.org/x/sys/unix"

	"slwcache/capture"
	"slwcache/internal/lab"
)

// generator sends frames from the hosts of one side to the gateway, many to a system call.
type generator struct {
	fd      int
	link    capture.Link
	vectors []unix.Iovec
	headers []mmsghdr
}

type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

func newGenerator(c *lab.Campus, side *lab.Namespace, batch int) (*generator, error) {
	port := lab.LANInterface
	if side == c.WAN {
		port = lab.WANInterface
	}
	host, err := interfaceIn(side, lab.HostInterface)
	if err != nil {
		return nil, err
	}
	gateway, err := interfaceIn(c.Gateway, port)
	if err != nil {
		return nil, err
	}
	g := &generator{
		link:    capture.Link{Src: [6]byte(host.HardwareAddr), Dst: [6]byte(gateway.HardwareAddr)},
		vectors: make([]unix.Iovec, batch),
		headers: make([]mmsghdr, batch),
	}
	for i := range g.headers {
		g.headers[i].Iov, g.headers[i].Iovlen = &g.vectors[i], 1
	}
	err = side.Do(func() (err error) {
		g.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	// Bound with protocol 0, the socket receives nothing.
	err = errors.Join(
		unix.Bind(g.fd, &unix.SockaddrLinklayer{Ifindex: host.Index}),
		unix.SetsockoptInt(g.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up a packet socket: %w", err), g.close())
	}
	return g, nil
}

func interfaceIn(ns *lab.Namespace, name string) (found *net.Interface, err error) {
	err = ns.Do(func() error {
		found, err = net.InterfaceByName(name)
		return err
	})
	return found, err
}

// send sends at most a batch of frames.
func (g *generator) send(frames [][]byte) error {
	for i, frame := range frames {
		g.vectors[i].Base = &frame[0]
		g.vectors[i].SetLen(len(frame))
	}
	for rest := g.headers[:len(frames)]; len(rest) > 0; {
		n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(g.fd), uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)), 0, 0, 0)
		switch errno {
		case 0:
			rest = rest[n:]
		case unix.EINTR:
		default:
			return fmt.Errorf("send frames: %w", errno)
		}
	}
	return nil
}

func (g *generator) close() error { return unix.Close(g.fd) }

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}
