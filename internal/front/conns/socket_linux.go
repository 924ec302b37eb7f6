package conns

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const maxUnsentBytes = 64 << 10

// limitUnsent keeps the kernel from queueing megabytes for each viewer. Bytes in
// flight are not limited, as they would be by SO_SNDBUF, so a distant viewer is no slower.
func limitUnsent(socket syscall.RawConn) { setOption(socket, unix.TCP_NOTSENT_LOWAT, maxUnsentBytes) }

// limitLinger makes the kernel give up on a closed socket whose client takes nothing for so long.
func limitLinger(socket syscall.RawConn, timeout time.Duration) {
	setOption(socket, unix.TCP_USER_TIMEOUT, int(timeout.Milliseconds()))
}

func setOption(socket syscall.RawConn, option, value int) {
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option, value) // it works without
	})
}

// readQueue returns an empty one for a socket that is closed, or is not TCP.
func readQueue(socket syscall.RawConn) (q queue) {
	_ = socket.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			q = queue{bytes: int64(info.Notsent_bytes) + int64(info.Unacked)*int64(info.Snd_mss), acked: info.Bytes_acked}
		}
	})
	return q
}

func delivered(socket syscall.RawConn) (bytes uint64, open bool) {
	_ = socket.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			bytes, open = info.Bytes_acked, info.State != unix.BPF_TCP_CLOSE
		}
	})
	return bytes, open
}
