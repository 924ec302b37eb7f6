package rtsp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Network is where a proxy listens and dials. Its packet connections must have the methods of a *net.UDPConn.
type Network interface {
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

type system struct{ net.Dialer }

func (*system) Listen(network, address string) (net.Listener, error) {
	return net.Listen(network, address)
}

func (*system) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, address)
}

// udpSocket is what we and gortsplib need of a *net.UDPConn.
type udpSocket interface {
	net.PacketConn
	syscall.Conn
	SetReadBuffer(bytes int) error
	WriteToUDPAddrPort(p []byte, to netip.AddrPort) (int, error)
}

// ports are those on which viewers are served.
type ports struct {
	tcp       net.Listener
	rtp, rtcp udpSocket
}

// openPorts finds, beside the TCP port, a free even one for RTP with the next one free for RTCP.
func openPorts(n Network, addr string) (p ports, err error) {
	p.tcp, err = n.Listen("tcp", addr)
	if err != nil {
		return p, err
	}
	local, _ := netip.ParseAddrPort(p.tcp.Addr().String())
	listen := func(port uint16) (udpSocket, error) {
		c, err := n.ListenPacket("udp", netip.AddrPortFrom(local.Addr(), port).String())
		socket, _ := c.(udpSocket)
		return socket, err
	}
	for range 100 {
		p.rtp, err = listen(0)
		if err != nil {
			break
		}
		bound, _ := netip.ParseAddrPort(p.rtp.LocalAddr().String())
		p.rtcp, err = listen(bound.Port() ^ 1)
		if err == nil {
			if bound.Port()%2 == 1 {
				p.rtp, p.rtcp = p.rtcp, p.rtp
			}
			return p, nil
		}
		_ = p.rtp.Close()
	}
	return p, errors.Join(fmt.Errorf("find two UDP ports for RTP: %w", err), p.tcp.Close())
}

// share gives gortsplib one of the UDP sockets.
func (p ports) share(_, address string) (net.PacketConn, error) {
	if address == p.rtp.LocalAddr().String() {
		return sharedSocket{p.rtp}, nil
	}
	return sharedSocket{p.rtcp}, nil
}

// sharedSocket keeps gortsplib from setting a deadline on a socket that all viewers write to.
type sharedSocket struct{ udpSocket }

func (sharedSocket) SetWriteDeadline(time.Time) error { return nil }
