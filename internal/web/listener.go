package web

import (
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"
)

// listener limits connections. Those past the limit are let in only to be told so.
type listener struct {
	net.Listener
	p              *Proxy
	room, refusing chan struct{}
}

func (p *Proxy) limit(l net.Listener) *listener {
	return &listener{Listener: l, p: p, room: make(chan struct{}, p.cfg.MaxConnections), refusing: make(chan struct{}, maxRefusing)}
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
		l.p.warnings.crowd.Warn().Int("limit", cap(l.room)).Msg("refusing HTTP connections: too many are open")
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

func (l *listener) newConn(accepted net.Conn, room chan struct{}) *conn {
	c := &conn{Conn: accepted, room: room, timeout: l.p.cfg.ClientTimeout}
	if from, err := netip.ParseAddrPort(accepted.RemoteAddr().String()); err == nil {
		c.viewer = from.Addr()
	}
	if intercepted, ok := accepted.(interface{ Dialled() netip.AddrPort }); ok {
		c.dialled = intercepted.Dialled()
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
