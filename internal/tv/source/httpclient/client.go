// Package httpclient makes a channel's requests to its provider: with the list's headers, through
// redirects, within time limits, and with the login kept from other hosts and from errors.
package httpclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"slwcache/internal/icy"
)

const (
	defaultTimeout = 10 * time.Second
	maxHeaderBytes = 64 << 10
)

// ErrOwnPort refuses a request that would come back to this process.
var ErrOwnPort = errors.New("the address is one of slwcache's own ports")

// Config sets up a Client.
type Config struct {
	// Own lists the addresses that this process listens on.
	Own func() []netip.AddrPort
	// Timeout is how long a server has to answer, and to go on. 0 is 10 s.
	Timeout time.Duration
	Roots   *x509.CertPool // nil for the system's
	// Dial, if not nil, is used instead of the network.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
}

func (c Config) timeout() time.Duration { return cmp.Or(c.Timeout, defaultTimeout) }

func (c Config) newTransport() *http.Transport {
	if c.Dial == nil {
		c.Dial = new(c.Dialer()).DialContext
	}
	return &http.Transport{
		DialContext: icy.Accepting(c.Dial), TLSClientConfig: &tls.Config{RootCAs: c.Roots}, TLSHandshakeTimeout: c.timeout(),
		DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes, MaxIdleConns: 8, IdleConnTimeout: time.Minute,
	}
}

// Dialer refuses the process's own ports.
func (c Config) Dialer() net.Dialer { return net.Dialer{Timeout: c.timeout(), Control: c.refuseOwn} }

// refuseOwn sees an address once its name is resolved.
func (c Config) refuseOwn(_, address string, _ syscall.RawConn) error {
	to, err := netip.ParseAddrPort(address)
	if err != nil || c.Own == nil {
		return err
	}
	ip := to.Addr().Unmap().WithZone("")
	for _, own := range c.Own() {
		bound := own.Addr().Unmap().WithZone("")
		if own.Port() == to.Port() && (ip == bound || ip.IsUnspecified() || (!bound.IsValid() || bound.IsUnspecified()) && isLocal(ip)) {
			return ErrOwnPort
		}
	}
	return nil
}

func isLocal(ip netip.Addr) bool {
	all, _ := net.InterfaceAddrs() // without them, loopback is still known
	return ip.IsLoopback() || slices.ContainsFunc(all, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(ip.AsSlice())
	})
}
