package cluster

import (
	"io"
	"net"
	"sync/atomic"
	"testing"
)

// relay stands before a node's port. It records all that passes, and can be cut.
type relay struct {
	*transport
	to       *net.TCPAddr
	cut      *atomic.Bool
	recorded *safeBuffer
}

// startBehindRelay starts a node that the others reach only through a relay.
func startBehindRelay(t *testing.T, config Config, cut *atomic.Bool, recorded *safeBuffer) *node {
	t.Helper()
	port, err := listen(nil, "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = port.Shutdown() })
	config.Advertise = port.bound().String()
	n := startNode(t, config)
	r := &relay{transport: port, to: n.transport.bound(), cut: cut, recorded: recorded}
	go r.passPackets()
	go r.passStreams()
	return n
}

func (r *relay) passPackets() {
	buf := make([]byte, 1<<16)
	for {
		n, _, err := r.udp.ReadFrom(buf)
		if err != nil {
			return
		}
		if !r.cut.Load() {
			_, _ = r.recorded.Write(buf[:n])
			_, _ = r.udp.WriteToUDPAddrPort(buf[:n], unmapped(r.to.AddrPort()))
		}
	}
}

func (r *relay) passStreams() {
	for {
		outer, err := r.tcp.Accept()
		if err != nil {
			return
		}
		if r.cut.Load() {
			go r.pass(io.Discard, outer, outer) // silence, as behind a firewall
			continue
		}
		inner, err := net.DialTCP("tcp", nil, r.to)
		if err != nil {
			_ = outer.Close()
			continue
		}
		go r.pass(inner, outer, inner)
		go r.pass(outer, inner, outer)
	}
}

func (r *relay) pass(to io.Writer, from io.Reader, then io.Closer) {
	_, _ = io.Copy(to, io.TeeReader(from, r.recorded))
	_ = then.Close()
}

func startRelayed(t *testing.T, names ...string) (nodes []*node, cut *atomic.Bool, recorded *safeBuffer) {
	t.Helper()
	cut, recorded = &atomic.Bool{}, &safeBuffer{}
	config := Config{Key: newKey()}
	for _, config.Name = range names {
		nodes = append(nodes, startBehindRelay(t, config, cut, recorded))
		config.Join = []string{nodes[0].config.Advertise}
	}
	settle(t, len(nodes), nodes...)
	return nodes, cut, recorded
}
