package load

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"slwcache/capture"
	"slwcache/internal/lab"
)

// hosts is one UDP socket that speaks for every address of a namespace. One
// goroutine receives on it.
type hosts struct {
	conn    *net.UDPConn
	port    uint16
	buffer  [2048]byte
	control [64]byte
}

func listen(ns *lab.Namespace, port uint16) (*hosts, error) {
	h := &hosts{port: port}
	err := ns.Do(func() (err error) {
		h.conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: int(port)})
		return err
	})
	if err != nil {
		return nil, err
	}
	raw, err := h.conn.SyscallConn()
	var refused error
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			refused = errors.Join(
				unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_PKTINFO, 1),
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20))
		})
	}
	if err = errors.Join(err, refused); err != nil {
		return nil, errors.Join(fmt.Errorf("set up a socket: %w", err), h.conn.Close())
	}
	return h, nil
}

func (h *hosts) send(from, to netip.AddrPort, payload []byte) error {
	source := unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: from.Addr().As4()})
	_, _, err := h.conn.WriteMsgUDPAddrPort(payload, source, to)
	return err
}

// receive returns a datagram that is valid until the next call.
func (h *hosts) receive() (capture.Datagram, error) {
	n, controlLen, _, from, err := h.conn.ReadMsgUDPAddrPort(h.buffer[:], h.control[:])
	if err != nil {
		return capture.Datagram{}, err
	}
	if controlLen < unix.CmsgLen(unix.SizeofInet4Pktinfo) {
		return capture.Datagram{}, errors.New("a datagram came without its destination")
	}
	to := [4]byte(h.control[unix.CmsgLen(int(unsafe.Offsetof(unix.Inet4Pktinfo{}.Addr))):])
	return capture.Datagram{Src: from, Dst: netip.AddrPortFrom(netip.AddrFrom4(to), h.port), Payload: h.buffer[:n]}, nil
}

// drain discards what arrives until the socket has been quiet for a moment.
func (h *hosts) drain() {
	for h.conn.SetReadDeadline(time.Now().Add(50*time.Millisecond)) == nil {
		if _, err := h.receive(); err != nil {
			return
		}
	}
}

// spin returns once a datagram is waiting. Waiting in Go's poller could leave
// that unwatched afterwards, and so delay an engine in the same process.
func (h *hosts) spin(deadline time.Time) error {
	raw, err := h.conn.SyscallConn()
	if err != nil {
		return err
	}
	waiting := 0
	err = raw.Control(func(fd uintptr) {
		for waiting == 0 && time.Now().Before(deadline) {
			waiting, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) // 0 on an error
		}
	})
	if err == nil && waiting == 0 {
		return os.ErrDeadlineExceeded
	}
	return err
}
