package hls

import "syscall"

// sendAhead sends what it can of a header without waiting, to leave in one
// packet with the body that follows. It returns the bytes sent.
func sendAhead(socket syscall.RawConn, header []byte) (sent int) {
	if socket == nil || len(header) == 0 {
		return 0
	}
	// Whatever goes wrong, the ordinary write of the rest reports it.
	_ = socket.Control(func(fd uintptr) {
		sent, _ = syscall.SendmsgN(int(fd), header, nil, nil, syscall.MSG_MORE|syscall.MSG_NOSIGNAL)
	})
	return max(sent, 0)
}
