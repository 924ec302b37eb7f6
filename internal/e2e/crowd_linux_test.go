package e2e

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"

	"slwcache/bpf"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	wire "slwcache/internal/ppspp"
)

const (
	crowdSize = 4096 // flows that a crowd opens at a time
	batch     = 64   // datagrams that any kernel takes in one call
)

// crowd is one viewer and one source with any number of flows between them.
// Both ends of flow n use channel id n.
type crowd struct {
	site           *site
	viewer, source *net.UDPConn
	origin         *ppspplab.Origin
	flows          uint32
}

func (s *site) newCrowd() *crowd {
	s.Helper()
	listen := func(n *lab.Namespace, addr netip.AddrPort) *net.UDPConn {
		conn, err := n.ListenUDP(addr)
		s.check(err)
		s.Cleanup(func() { conn.Close() })
		return conn
	}
	origin, err := ppspplab.NewOrigin(lab.Stream{}, 1, 0)
	s.check(err)
	return &crowd{site: s, origin: origin, viewer: listen(s.LAN, lab.ViewerAddr(false, 0)), source: listen(s.WAN, lab.SourceAddr(false, 0))}
}

// send sends a datagram, all of one length, for each of a batch of flows. It
// takes one system call, so even a starved test outruns the gateway.
func (c *crowd) send(from, to *net.UDPConn, first uint32, datagramOf func(flow uint32) []byte) {
	var all []byte
	for i := range uint32(batch) {
		all = append(all, datagramOf(first+i)...)
	}
	raw, err := from.SyscallConn()
	c.site.check(err)
	c.site.check(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, len(all)/batch) }))
	c.site.check(err)
	_, err = from.WriteTo(all, to.LocalAddr())
	c.site.check(err)
}

// open opens crowdSize more flows.
func (c *crowd) open() {
	for end := c.flows + crowdSize; c.flows < end; c.flows += batch {
		c.send(c.viewer, c.source, c.flows+1, c.origin.Opening)
		c.send(c.source, c.viewer, c.flows+1, func(flow uint32) []byte { return c.origin.Welcome(flow, flow) })
	}
}

// speak sends a HAVE on every flow, since a silent one gives way to a newcomer.
func (c *crowd) speak() {
	for first := uint32(1); first <= c.flows; first += batch {
		c.send(c.viewer, c.source, first, func(flow uint32) []byte {
			return c.origin.Format().AppendRange(ppspplab.Datagram(nil, flow), wire.Have, wire.Range{})
		})
	}
}

// leave closes every flow.
func (c *crowd) leave() {
	for first := uint32(1); first <= c.flows; first += batch {
		c.send(c.viewer, c.source, first, func(flow uint32) []byte { return wire.Hello{}.Append(ppspplab.Datagram(nil, flow)) })
	}
}

// knock sends handshakes that nobody answers: twice the bytes that the kernel's ring holds.
func (c *crowd) knock() {
	const size = 1000
	padded := make([]byte, size)
	copy(padded, c.origin.Opening(1))
	for range 2 * bpf.DefaultRingBytes / (batch * size) {
		c.send(c.viewer, c.source, 0, func(uint32) []byte { return padded })
	}
}
