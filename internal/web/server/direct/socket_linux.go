package direct

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket makes the system calls of the loop. None can block, so they go past the
// scheduler. That takes unsafe; the ordinary calls cost a playlist a sixth more CPU time.
type socket struct {
	conn net.Conn
	raw  syscall.RawConn // nil if conn has none

	// A connection reads and sends at the same time.
	in, out systemCall
	// Made once, since a closure would be allocated for each call.
	onReadable func(fd uintptr) bool
	onSend     func(fd uintptr)
}

type systemCall struct {
	data  []byte
	flags uintptr
	n     int
	errno syscall.Errno
}

func (c *systemCall) make(trap, fd uintptr) {
	n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(c.data))), uintptr(len(c.data)), c.flags|unix.MSG_DONTWAIT, 0, 0)
	c.n, c.errno = max(int(n), 0), errno
}

func newSocket(c net.Conn, raw syscall.RawConn) *socket {
	s := &socket{conn: c, raw: raw}
	s.onReadable = func(fd uintptr) bool {
		s.in.make(unix.SYS_RECVFROM, fd)
		return s.in.errno != unix.EAGAIN
	}
	s.onSend = func(fd uintptr) { s.out.make(unix.SYS_SENDTO, fd) }
	return s
}

// read is the connection's Read.
func (s *socket) read(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.conn.Read(p)
	}
	s.in.data = p
	switch err := s.raw.Read(s.onReadable); {
	case err != nil:
		return 0, err
	case s.in.errno != 0:
		return 0, s.in.errno
	case s.in.n == 0:
		return 0, io.EOF
	}
	return s.in.n, nil
}

// trySend sends what it can without waiting, and so needs no deadline. With
// more, the bytes wait to leave in one packet with those that follow.
func (s *socket) trySend(p []byte, more bool) (sent int) {
	if s.raw == nil {
		return 0
	}
	s.out = systemCall{data: p, flags: unix.MSG_NOSIGNAL}
	if more {
		s.out.flags |= unix.MSG_MORE
	}
	_ = s.raw.Control(s.onSend) // whatever goes wrong, the ordinary write of the rest reports it
	s.out.data = nil
	return s.out.n
}
