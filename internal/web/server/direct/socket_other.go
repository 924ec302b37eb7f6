//go:build !linux

package direct

import (
	"net"
	"syscall"
)

type socket struct{ conn net.Conn }

func newSocket(c net.Conn, _ syscall.RawConn) *socket { return &socket{c} }

func (s *socket) read(p []byte) (int, error) { return s.conn.Read(p) }
func (*socket) trySend([]byte, bool) int     { return 0 }
