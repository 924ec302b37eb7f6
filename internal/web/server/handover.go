package server

import (
	"errors"
	"net"
)

// handover is the listener from which net/http gets the connections that leave the direct loop.
type handover struct {
	net.Listener
	conns chan net.Conn
	ended chan error
	done  <-chan struct{}
}

func (s *Server) serveDirectly(l net.Listener) net.Listener {
	h := &handover{Listener: l, conns: make(chan net.Conn), ended: make(chan error), done: s.ctx.Done()}
	go func() {
		for {
			accepted, err := l.Accept()
			if c, ok := accepted.(*Conn); ok {
				go s.runDirect(c, h)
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
