package web_test

import (
	"net"
	"net/http"
	"sync/atomic"
	"syscall"
	"testing"
)

// lendCounter counts the sends by which its sockets come to hold the cache's own pages.
type lendCounter struct {
	net.Listener
	sends atomic.Int64
}

type countedConn struct {
	*net.TCPConn
	sends *atomic.Int64
}

type countedSocket struct {
	syscall.RawConn
	sends *atomic.Int64
}

func (l *lendCounter) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return countedConn{c.(*net.TCPConn), &l.sends}, nil
}

func (c countedConn) SyscallConn() (syscall.RawConn, error) {
	raw, err := c.TCPConn.SyscallConn()
	return countedSocket{raw, c.sends}, err
}

func (s countedSocket) Write(send func(fd uintptr) bool) error {
	s.sends.Add(1)
	return s.RawConn.Write(send)
}

func TestShortRangesPinNoPages(t *testing.T) {
	r, l := liveRig(t), &lendCounter{Listener: listen(t)}
	v, body := newViewer(t, "http://"+r.serve(t, l, nil), nil), r.load("/7.ts").body
	v.get("/7.ts", "Range", "bytes=5-999").want(t, http.StatusPartialContent, body[5:1000])
	if l.sends.Load() != 0 {
		t.Error("a short range was not copied")
	}
	if v.want("/7.ts", body); l.sends.Load() == 0 {
		t.Error("a whole segment was copied")
	}
}
