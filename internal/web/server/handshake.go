package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
)

const notSecure = "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\n\r\nslwcache: this port takes HTTPS\n"

// handshaker returns what makes a connection ready for net/http, or returns nil. net/http
// could shake hands itself, but then nothing could stand between it and TLS.
func (s *Server) handshaker(config *tls.Config) func(*Conn) net.Conn {
	config = config.Clone()
	config.NextProtos = []string{"h2", "http/1.1"}
	return func(c *Conn) net.Conn {
		ctx, cancel := context.WithTimeout(s.ctx, s.cfg.ClientTimeout)
		defer cancel()
		secure := tls.Server(c, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
				_, _ = io.WriteString(c, notSecure) // it is closed either way
			}
			s.ErrorLog().Printf("TLS handshake with %s: %v", c.RemoteAddr(), err)
			return nil
		}
		if secure.ConnectionState().NegotiatedProtocol == "h2" {
			return secure
		}
		return secureConn{s.newHTTP1Conn(secure, c), secure}
	}
}
