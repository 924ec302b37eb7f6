package bpf

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchFrames = 64
	batchBytes  = 128 << 10
	// sendBuffer bounds our frames that wait in the interface's queue.
	sendBuffer = 4 << 20
)

// mmsghdr is the argument of sendmmsg(2).
type mmsghdr struct {
	header unix.Msghdr
	sent   uint32
}

// senders are the two of one interface.
type senders struct{ toViewer, toPeer *sender }

func newSenders(index int, failed *atomic.Uint64) (attachment, error) {
	toViewer, err := newSender(index, kernelMarkMARK_TO_VIEWER, failed)
	if err != nil {
		return nil, err
	}
	toPeer, err := newSender(index, kernelMarkMARK_TO_PEER, failed)
	if err != nil {
		_ = toViewer.Close()
		return nil, err
	}
	return &senders{toViewer, toPeer}, nil
}

func (s *senders) Close() error { return closers{s.toViewer, s.toPeer}.Close() }

// intact relies on a packet socket losing its index with its device.
func (s *senders) intact() bool {
	address, err := unix.Getsockname(s.toPeer.fd)
	bound, ok := address.(*unix.SockaddrLinklayer)
	return err != nil || ok && bound.Ifindex > 0
}

// sender sends frames in batches, on a packet socket that marks them.
type sender struct {
	fd       int
	buffer   []byte
	vectors  [batchFrames]unix.Iovec
	messages [batchFrames]mmsghdr
	queued   int
	failed   *atomic.Uint64
}

func newSender(index int, mark kernelMark, failed *atomic.Uint64) (*sender, error) {
	// With protocol 0 the socket receives nothing.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	s := &sender{fd: fd, failed: failed, buffer: make([]byte, 0, batchBytes)}
	for i := range s.messages {
		s.messages[i].header.Iov = &s.vectors[i]
		s.messages[i].header.SetIovlen(1)
	}
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, int(mark))
	if err == nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer)
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: index})
	}
	if err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("set up a packet socket: %w", err)
	}
	return s, nil
}

func (s *sender) Close() error {
	fd := s.fd
	s.fd = -1
	return unix.Close(fd)
}

func (s *sender) add(frame []byte) {
	if len(frame) == 0 || len(frame) > batchBytes {
		s.failed.Add(1)
		return
	}
	if s.queued == batchFrames || len(s.buffer)+len(frame) > batchBytes {
		s.flush()
	}
	at := len(s.buffer)
	s.buffer = append(s.buffer, frame...)
	s.vectors[s.queued].Base = &s.buffer[at]
	s.vectors[s.queued].SetLen(len(frame))
	s.queued++
}

// flush never waits: like any full queue, it drops and counts what is refused.
func (s *sender) flush() {
	for at := 0; at < s.queued; {
		n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(s.fd),
			uintptr(unsafe.Pointer(&s.messages[at])), uintptr(s.queued-at), 0, 0, 0)
		switch errno {
		case 0:
			at += int(n)
		case unix.EINTR:
		default:
			s.failed.Add(1)
			at++
		}
	}
	s.queued, s.buffer = 0, s.buffer[:0]
}
