package lab

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// Dialer opens a viewer's connections. Nil is the ordinary way.
type Dialer func(ctx context.Context, network, address string) (net.Conn, error)

// Dial connects from inside the namespace. The address may not be a name,
// which would be looked up outside.
func (n *Namespace) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, err
	}
	err = n.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen opens a port inside the namespace.
func (n *Namespace) Listen(network, address string) (listener net.Listener, err error) {
	err = n.Do(func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// Way leads a building's players to the origin, or to a proxy in front of it.
type Way struct {
	Base string // a URL
	Dial Dialer
}

// Get returns the body of a URL, whose host must be an address that the namespace reaches.
func (n *Namespace) Get(ctx context.Context, url string) ([]byte, error) {
	const patience, maxBody = time.Minute, 16 << 20
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DialContext: n.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: HTTP status %d", url, response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxBody))
}
