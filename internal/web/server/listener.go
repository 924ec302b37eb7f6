package server

import (
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"slwcache/internal/front"
)

// listener limits connections. Those past the limit are let in only to be told so.
type listener struct {
	net.Listener
	s              *Server
	room, refusing chan struct{}
}

func (s *Server) limit(l net.Listener) *listener {
	return &listener{Listener: l, s: s, room: make(chan struct{}, s.cfg.MaxConnections), refusing: make(chan struct{}, maxRefusing)}
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		select {
		case l.room <- struct{}{}:
			return l.newConn(accepted, l.room), nil
		default:
		}
		l.s.cfg.Warnings.Raise(front.Cause{Front: "http", Reason: "connections", Message: "refusing HTTP connections: too many are open"})
		select {
		case l.refusing <- struct{}{}:
			c := l.newConn(accepted, l.refusing)
			c.refused = true
			time.AfterFunc(refusalTime, func() { _ = c.Close() })
			return c, nil
		default:
			_ = accepted.Close()
		}
	}
}

func (l *listener) newConn(accepted net.Conn, room chan struct{}) *Conn {
	c := &Conn{Conn: accepted, room: room, timeout: l.s.cfg.ClientTimeout}
	if from, err := netip.ParseAddrPort(accepted.RemoteAddr().String()); err == nil {
		c.Viewer = from.Addr()
	}
	if intercepted, ok := accepted.(interface{ Dialled() netip.AddrPort }); ok {
		c.Dialled = intercepted.Dialled()
	}
	if socket, ok := accepted.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil { // without one, bytes are copied
			c.raw = raw
			limitUnsent(raw)
		}
	}
	return c
}

func refuseConnection(w http.ResponseWriter) {
	w.Header().Set("Connection", "close")
	w.Header().Set("Retry-After", "1")
	http.Error(w, "slwcache: too many connections", http.StatusServiceUnavailable)
}
