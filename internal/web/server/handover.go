package server

import (
	"context"
	"errors"
	"net"
	"net/http"

	"slwcache/internal/web/server/direct"
)

// handover is the listener from which net/http gets the connections that leave the direct loop or have shaken hands.
type handover struct {
	net.Listener
	conns chan net.Conn
	ended chan error
	done  <-chan struct{}
}

// handOver has prepare take each connection of l first. That returns what net/http should serve, or nil.
func (s *Server) handOver(l net.Listener, prepare func(*Conn) net.Conn) net.Listener {
	h := &handover{Listener: l, conns: make(chan net.Conn), ended: make(chan error), done: s.ctx.Done()}
	go func() {
		for {
			accepted, err := l.Accept()
			if c, ok := accepted.(*Conn); ok {
				go s.send(c, prepare, h.conns)
				continue
			}
			// net/http knows which errors to wait out.
			select {
			case h.ended <- err:
			case <-s.ctx.Done():
				return
			}
			if errors.Is(err, net.ErrClosed) {
				return
			}
		}
	}()
	return h
}

// runDirect serves c in the direct loop for as long as that answers.
func (s *Server) runDirect(c *Conn) net.Conn {
	c.direct = true
	c.unread = direct.Serve(AsServed(s.ctx), &s.direct, c, c.Socket, func(w http.ResponseWriter, r *http.Request) bool { return s.handle(w, r, c) })
	c.direct = false
	if c.unread == nil {
		return nil
	}
	return plainConn{s.newHTTP1Conn(c, c)}
}

func (s *Server) send(c *Conn, prepare func(*Conn) net.Conn, next chan<- net.Conn) {
	defer context.AfterFunc(s.ctx, func() { _ = c.Close() })()
	if ready := prepare(c); ready != nil {
		select {
		case next <- ready:
			return
		case <-s.ctx.Done():
		}
	}
	_ = c.Close()
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case err := <-h.ended:
		return nil, err
	case <-h.done:
		return nil, net.ErrClosed
	}
}
