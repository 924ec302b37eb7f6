package operate

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
	"slwcache/internal/testenv"
)

// end is one side of a flow that a test drives by hand.
type end struct {
	conn *net.UDPConn
	addr netip.AddrPort
	id   uint32
}

func newEnd(t *testing.T, ns *lab.Namespace, addr netip.AddrPort, id uint32) end {
	t.Helper()
	conn, err := ns.ListenUDP(addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return end{conn, addr, id}
}

// to starts a datagram for this end.
func (e end) to() []byte { return binary.BigEndian.AppendUint32(nil, e.id) }

// cross requires that a datagram is the next to arrive, unchanged.
func cross(t *testing.T, from, to end, datagram []byte) {
	t.Helper()
	if _, err := from.conn.WriteToUDPAddrPort(datagram, to.addr); err != nil {
		t.Fatal(err)
	}
	if err := to.conn.SetReadDeadline(time.Now().Add(testenv.Patience)); err != nil {
		t.Fatal(err)
	}
	buf := make([]byte, 1<<16)
	n, sender, err := to.conn.ReadFromUDPAddrPort(buf)
	if err != nil || sender != from.addr || !bytes.Equal(buf[:n], datagram) {
		t.Fatalf("%s sent %x\n%s got %x from %s (%v)", from.addr, datagram, to.addr, buf[:n], sender, err)
	}
}

// crossGarbage sends every truncation of a datagram, then random bytes: bare,
// and after the start of that datagram. Some are long enough to be fragmented.
func crossGarbage(t *testing.T, from, to end, whole []byte) {
	t.Helper()
	for n := range whole {
		cross(t, from, to, whole[:n])
	}
	source := rand.NewChaCha8([32]byte{})
	rng := rand.New(source)
	for i := range 300 {
		noise := make([]byte, rng.IntN([]int{16, 1400, 4000}[i%3]))
		_, _ = source.Read(noise) // it cannot fail
		cross(t, from, to, noise)
		cross(t, from, to, slices.Concat(whole[:4+i%2], noise))
	}
}

func garbagePasses(t *testing.T, s *clitest.Site) {
	s.Run()
	viewer := newEnd(t, s.LAN, lab.ViewerAddr(false, 0), 0x11111111)
	peer := newEnd(t, s.WAN, lab.SourceAddr(false, 0), 0x22222222)
	content := bytes.Repeat([]byte("four pieces here"), 4*ppspp.DefaultChunkSize/16)
	file, err := ppspp.NewStatic(content, ppspp.StaticConfig{Addressing: ppspp.Chunks32})
	if err != nil {
		t.Fatal(err)
	}
	var reply ppspp.Reply
	if err := file.Reply(&reply, 0, nil, 1400); err != nil || len(reply.Parts) != 1 {
		t.Fatalf("%d parts, %v", len(reply.Parts), err)
	}
	format := file.Params().Format
	opening := file.Hello(viewer.id, true).Append(make([]byte, 4))
	answer := file.Hello(peer.id, false).Append(viewer.to())
	request := format.AppendRange(peer.to(), ppspp.Request, ppspp.Range{})
	data := append(viewer.to(), reply.Parts[0]...)

	// On a flow that the gateway does not know.
	crossGarbage(t, viewer, peer, opening)
	crossGarbage(t, peer, viewer, answer)

	// On one that it serves.
	cross(t, viewer, peer, opening)
	cross(t, peer, viewer, answer)
	testenv.Eventually(t, "the flow is served", func() bool { return len(s.Status().Channels) == 1 })
	cross(t, viewer, peer, request)
	cross(t, peer, viewer, data)
	testenv.Eventually(t, "the piece is stored", func() bool { return s.Status().MemoryUsed > 0 })
	crossGarbage(t, peer, viewer, data)
	for n := 1; n < len(request)-4; n++ {
		// A request for a piece that is held, and then a broken one.
		cross(t, viewer, peer, slices.Concat(request, request[4:4+n]))
	}
	crossGarbage(t, viewer, peer, request)

	if got := s.Status(); got.Hits != 0 {
		t.Errorf("garbage was answered: %+v", got)
	}
}
