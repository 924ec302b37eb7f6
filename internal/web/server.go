package web

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
)

// Serve answers the connections of l until Close, with TLS if that is not nil.
// A connection with a method Dialled() netip.AddrPort is an intercepted one.
func (p *Proxy) Serve(l net.Listener, secure *tls.Config) error {
	server := &http.Server{
		Handler: http.HandlerFunc(p.serveHTTP), TLSConfig: secure,
		ReadHeaderTimeout: p.cfg.ClientTimeout, IdleTimeout: keepAlive, MaxHeaderBytes: maxHeaderBytes,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     p.errorLog(),
		BaseContext:                  func(net.Listener) context.Context { return p.ctx },
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			if wrapped, ok := c.(*tls.Conn); ok {
				c = wrapped.NetConn()
			}
			return context.WithValue(ctx, connKey{}, c)
		},
	}
	p.mu.Lock()
	if p.closed {
		p.mu.Unlock()
		return l.Close()
	}
	p.servers = append(p.servers, server)
	p.mu.Unlock()

	limited := p.limit(l)
	var err error
	if secure != nil {
		err = server.ServeTLS(limited, "", "")
	} else {
		err = server.Serve(p.serveDirectly(limited))
	}
	if p.ctx.Err() != nil {
		return nil
	}
	return err
}

type connKey struct{}

// serveHTTP takes the requests that net/http has read.
func (p *Proxy) serveHTTP(w http.ResponseWriter, r *http.Request) {
	c, _ := r.Context().Value(connKey{}).(*conn)
	if c.refused {
		refuseConnection(w)
		return
	}
	q := new(p.newRequest(c, r))
	if reason := p.serve(w, q); reason != "" {
		p.pass(w, q, reason)
	}
}
