package server

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
)

const tooMany = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nCache-Control: no-store\r\n" +
	"Content-Type: text/plain; charset=utf-8\r\nContent-Length: 31\r\n\r\nslwcache: too many connections\n"

// refuse answers a client that is past the limit. It reads the request first, or the close would be a reset.
func refuse(c net.Conn, secure *tls.Config) {
	if secure != nil {
		c = tls.Server(c, secure)
		defer c.Close()
	}
	_, err := http.ReadRequest(bufio.NewReader(io.LimitReader(c, MaxHeaderBytes)))
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) { // an intercepted client may speak something else
		_, _ = io.WriteString(c, tooMany) // it is closed either way
	}
}
