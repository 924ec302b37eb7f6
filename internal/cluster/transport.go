package cluster

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	portTries   = 20 // to find one that is free for both TCP and UDP
	udpBuffer   = 2 << 20
	socketPause = 50 * time.Millisecond // after an error, such as no more descriptors

	// cipherVersion begins every packet of memberlist's. It is not authenticated,
	// and memberlist can panic on a member's packet in which it is changed to 0.
	// On the wire, wireVersion takes its place. A node that answered the probes of
	// its former version's members would stay on their list, and hold up their labels.
	cipherVersion = 1
)

// sockets are the cluster's one port, and its way to other nodes' ports.
type sockets struct {
	tcp  net.Listener
	udp  net.PacketConn
	dial func(ctx context.Context, network, address string) (net.Conn, error)
}

func listen(address string) (sockets, error) {
	want, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return sockets{}, err
	}
	for try := 1; ; try++ {
		tcp, err := net.ListenTCP("tcp", want)
		if err != nil {
			return sockets{}, err
		}
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: want.IP, Port: tcp.Addr().(*net.TCPAddr).Port, Zone: want.Zone})
		if err == nil {
			_ = udp.SetReadBuffer(udpBuffer) // a smaller one will do
			return sockets{tcp, udp, new(net.Dialer).DialContext}, nil
		}
		_ = tcp.Close()
		if want.Port != 0 || try == portTries {
			return sockets{}, err
		}
	}
}

// transport is the sockets as memberlist sees them.
type transport struct {
	sockets
	c          *Cluster
	advertised netip.AddrPort
	packets    chan *memberlist.Packet
	streams    chan net.Conn
}

func (t *transport) bound() *net.TCPAddr { return t.tcp.Addr().(*net.TCPAddr) }

func (t *transport) readPackets() {
	buf := make([]byte, 2*PacketSize)
	for {
		n, from, err := t.udp.ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue // about one datagram, on Windows
		}
		if n == 0 || buf[0] == 0 {
			t.c.refuse(from.String())
			continue
		}
		if buf[0] != wireVersion {
			continue // its sender's hello will name it
		}
		buf[0] = cipherVersion
		select {
		case t.packets <- &memberlist.Packet{Buf: bytes.Clone(buf[:n]), From: from, Timestamp: time.Now()}:
		case <-t.c.ctx.Done():
			return
		}
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) WriteTo(b []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		_, err = t.udp.WriteTo(append([]byte{wireVersion}, b[1:]...), net.UDPAddrFromAddrPort(to))
	}
	return time.Now(), err
}

func (t *transport) WriteToAddress(b []byte, a memberlist.Address) (time.Time, error) {
	return t.WriteTo(b, a.Addr)
}

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	return t.DialAddressTimeout(memberlist.Address{Addr: address}, timeout)
}

// DialAddressTimeout puts memberlist's streams inside TLS too. Alone, memberlist
// would buffer 20 MiB from a stranger before it checked the key.
func (t *transport) DialAddressTimeout(a memberlist.Address, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.c.ctx, timeout)
	defer cancel()
	conn, err := t.c.dial(ctx, a.Addr, newHello(forGossip, t.c.name, a.Name))
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(time.Now().Add(streamTimeout)) // SendReliable sets none
	return t.c.track(conn, t.c.gossipConns, a.Name)
}

func (t *transport) Shutdown() error { return errors.Join(t.tcp.Close(), t.udp.Close()) }
