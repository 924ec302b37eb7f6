// Package castlab sends MPEG-TS to multicast groups, as a head-end does.
package castlab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// DatagramBytes is the usual seven packets.
const DatagramBytes = 7 * 188

// Config says where a Sender sends.
type Config struct {
	Interface string // on Linux, the loopback serves for IPv4 and needs no privilege
	Group     netip.AddrPort
	Source    netip.Addr // if the interface has several addresses
	RTP       bool
}

// Sender is one channel. Its datagrams pass no router.
type Sender struct {
	cfg    Config
	conn   *net.UDPConn
	began  time.Time
	header rtp.Header
	buffer []byte
}

// Dial opens a sender in the network namespace of the calling thread.
func Dial(cfg Config) (*Sender, error) {
	device, err := net.InterfaceByName(cfg.Interface)
	if err != nil {
		return nil, fmt.Errorf("send multicast on %s: %w", cfg.Interface, err)
	}
	network := "udp6"
	if cfg.Group.Addr().Is4() {
		network = "udp4"
		if device.Flags&net.FlagLoopback != 0 && !cfg.Source.IsValid() {
			cfg.Source = netip.AddrFrom4([4]byte{127, 0, 0, 1}) // or the kernel takes another interface's
		}
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(netip.AddrPortFrom(cfg.Source, 0)))
	if err != nil {
		return nil, err
	}
	if cfg.Group.Addr().Is4() {
		err = ipv4.NewPacketConn(conn).SetMulticastInterface(device)
	} else {
		err = ipv6.NewPacketConn(conn).SetMulticastInterface(device)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("send multicast on %s: %w", cfg.Interface, err), conn.Close())
	}
	header := rtp.Header{Version: 2, PayloadType: 33, SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32())}
	return &Sender{cfg: cfg, conn: conn, began: time.Now(), header: header, buffer: make([]byte, header.MarshalSize()+DatagramBytes)}, nil
}

// Write sends whole packets at once, seven to a datagram. The caller sets the pace.
func (s *Sender) Write(packets []byte) (n int, err error) {
	s.header.Timestamp = uint32(time.Since(s.began).Microseconds() * 9 / 100)
	for payload := range slices.Chunk(packets, DatagramBytes) {
		datagram := payload
		if s.cfg.RTP {
			size, err := s.header.MarshalTo(s.buffer)
			if err != nil {
				return n, err
			}
			datagram = s.buffer[:size+copy(s.buffer[size:], payload)]
			s.header.SequenceNumber++
		}
		if err := s.Send(datagram); err != nil {
			return n, err
		}
		n += len(payload)
	}
	return n, nil
}

// Send sends one datagram as it is.
func (s *Sender) Send(datagram []byte) error {
	_, err := s.conn.WriteToUDPAddrPort(datagram, s.cfg.Group)
	return err
}

// Close ends the sender.
func (s *Sender) Close() error { return s.conn.Close() }
