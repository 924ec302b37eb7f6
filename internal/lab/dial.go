package lab

import (
	"context"
	"net"
	"net/netip"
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
