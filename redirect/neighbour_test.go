package redirect

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/swarm"
	"slwcache/slw"
)

// mesh is several rigs on one clock, whose messages move when the test says.
type mesh struct {
	nodes     []*meshNode
	flight    []message
	delivered int
}

type message struct {
	from, to int
	body     []byte
}

type meshNode struct {
	*rig
	mesh     *mesh
	index    int
	owner    func(group uint64) int
	frozen   bool
	avoided  map[string]bool
	disowned []uint64
}

func newMesh(t *testing.T, nodes int, cfg Config) *mesh {
	m := &mesh{}
	for i := range nodes {
		n := &meshNode{rig: &rig{TB: t}, mesh: m, index: i, avoided: map[string]bool{}}
		n.owner = func(group uint64) int { return int(group % uint64(nodes)) }
		slots, err := pieces.NewStore(cfg.Memory)
		if err == nil {
			n.engine, err = newEngine(cfg.withDefaults(), n.rig, slots, noKernel{}, n)
		}
		if err != nil {
			t.Fatal(err)
		}
		m.nodes = append(m.nodes, n)
	}
	return m
}

func (n *meshNode) Owner(group uint64) string {
	if name := strconv.Itoa(n.owner(group)); n.owner(group) != n.index && !n.avoided[name] {
		return name
	}
	return ""
}

func (n *meshNode) Disowned(_ string, group uint64) { n.disowned = append(n.disowned, group) }
func (n *meshNode) Reject(node string)              { n.avoided[node] = true }

func (n *meshNode) Send(node string, body []byte) {
	to, _ := strconv.Atoi(node)
	n.mesh.flight = append(n.mesh.flight, message{n.index, to, bytes.Clone(body)})
}

func (n *meshNode) receive(from int, body []byte) error {
	defer n.engine.sender.Flush()
	return n.engine.inbox.Receive(strconv.Itoa(from), body)
}

func (m *mesh) settle() {
	for start := m.delivered; len(m.flight) > 0; m.delivered++ {
		l := m.flight[0]
		m.flight = m.flight[1:]
		n := m.nodes[l.to]
		if m.delivered-start > 100_000 {
			n.Fatal("messages go round in circles")
		}
		if n.frozen || m.nodes[l.from].frozen {
			continue
		}
		if err := n.receive(l.from, l.body); err != nil {
			n.Fatal(err)
		}
	}
}

func (m *mesh) pass(d time.Duration) {
	for ; d > 0; d -= 10 * time.Millisecond {
		for _, n := range m.nodes {
			n.pass(10 * time.Millisecond)
		}
		m.settle()
	}
}

// fail freezes a gateway, and tells the others as the failure detector would.
func (m *mesh) fail(index int) {
	m.nodes[index].frozen = true
	for _, n := range m.nodes {
		n.Reject(strconv.Itoa(index))
		n.engine.swarms.NeighbourFailed(strconv.Itoa(index))
		n.engine.sender.Flush()
	}
}

// acquainted returns three gateways that know each other to carry groups 0 to 8
// of one broadcast, and a viewer at each. Group 0 has been fetched.
func acquainted(t *testing.T, copies float64) (m *mesh, a, b, c *pair) {
	m = newMesh(t, 3, Config{Memory: 4 << 20, Copies: copies})
	source := liveSource(t, libswift, 0, 1, 2, 3, 4, 5, 6, 7, 8)
	var viewers []*pair
	for _, n := range m.nodes {
		viewers = append(viewers, n.join(source, 287).fetches(0, 0))
	}
	m.settle()
	return m, viewers[0], viewers[1], viewers[2]
}

func TestAPieceIsFetchedOnceForTheCluster(t *testing.T) {
	m, a, b, c := acquainted(t, slw.DefaultCopies)
	a.asks(32, 33).upstream("CANCEL 32-33") // b owns group 1
	m.settle()
	a.upstream("REQUEST 32-33")
	b.asks(32, 33).upstream("CANCEL 32-33")
	c.asks(32, 33).upstream("CANCEL 32-33")
	m.settle()
	a.peerDelivers(32, 33)
	m.settle()
	b.gets(32, 33).upstream()
	c.gets(32, 33).upstream()

	if s := c.stats(); s.NeighbourHits != 2 || s.Hits != 2 || s.Misses != 1 || s.BytesFetched != 1024 || s.BytesFromNeighbours < 2048 {
		t.Errorf("the third gateway counted %+v", s.Counts)
	}
	if s := b.stats(); s.Requests() != 3 || s.BytesToNeighbours < 2048 {
		t.Errorf("the owner counted %+v", s.Counts)
	}
	before := m.delivered
	c.join(c.source, 287).asks(32, 33).gets(32, 33)
	m.settle()
	if m.delivered != before {
		t.Error("a hot piece was not kept as a copy")
	}
}

func TestWithoutCopiesOnlyTheOwnerHoldsAPiece(t *testing.T) {
	m, a, _, _ := acquainted(t, 0)
	a.asks(32, 32).upstream("CANCEL 32-32")
	m.settle()
	a.upstream("REQUEST 32-32").peerDelivers(32, 32)
	m.settle()
	again := a.join(a.source, 287).asks(32, 32).gets()
	m.settle()
	again.gets(32).upstream("CANCEL 32-32")
}

func TestAGatewayWithNoViewersOwnsItsGroups(t *testing.T) {
	m := newMesh(t, 2, Config{Memory: 4 << 20})
	source := liveSource(t, libswift, 0, 1)
	a := m.nodes[0].join(source, 63).fetches(0, 0)
	m.settle()
	a.asks(32, 35).upstream("CANCEL 32-35")
	m.settle()
	a.upstream("REQUEST 32-35").peerDelivers(32, 35)
	m.settle()
	late := m.nodes[0].join(source, 63).asks(32, 35)
	m.settle()
	late.gets(32, 33, 34, 35)
}

func TestAFileIsSharedToo(t *testing.T) {
	content := make([]byte, 70*1024+100)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	file, err := ppspp.NewStatic(content, ppspp.StaticConfig{Addressing: ppspp.Chunks32})
	if err != nil {
		t.Fatal(err)
	}
	m := newMesh(t, 2, Config{Memory: 4 << 20})
	m.nodes[0].join(file, 70).fetches(64, 70)
	m.settle()
	b := m.nodes[1].join(file, 70).asks(69, 70)
	m.settle()
	b.gets(69, 70)
}

func TestAFailedOwnersPiecesAreAskedUpstreamAtOnce(t *testing.T) {
	m, a, b, _ := acquainted(t, 0)
	a.asks(32, 33).upstream("CANCEL 32-33")
	m.fail(1)
	a.upstream("REQUEST 32-33").fetches(34, 35)
	b.gets()
}

func TestAnOwnerMayWaitForASlowPeer(t *testing.T) {
	m, a, b, _ := acquainted(t, 0)
	b.asks(32, 32).upstream("REQUEST 32-32")
	a.asks(32, 32).upstream("CANCEL 32-32")
	m.pass(800 * time.Millisecond)
	b.peerDelivers(32, 32)
	m.settle()
	a.gets(32).upstream()
}

func TestAFetchLeftToANeighbourIsTakenBack(t *testing.T) {
	for name, lose := range map[string]func(*mesh, *pair){
		"its viewer cancels": func(m *mesh, a *pair) {
			a.sends(a.msg(ppspp.Cancel, 32, 32))
			m.settle()
		},
		"it fails": func(m *mesh, _ *pair) { m.fail(0) },
	} {
		t.Run(name, func(t *testing.T) {
			m, a, b, _ := acquainted(t, 0)
			a.asks(32, 32)
			m.settle()
			b.asks(32, 32).upstream("CANCEL 32-32")
			lose(m, a)
			b.upstream("REQUEST 32-32")
		})
	}
}

func TestStaleTablesAreCorrectedAndNothingLoops(t *testing.T) {
	m, a, b, c := acquainted(t, 0)
	for i, n := range m.nodes {
		n.owner = func(uint64) int { return (i + 1) % 3 }
	}
	for _, v := range []*pair{a, b, c} {
		v.asks(32, 32).upstream("CANCEL 32-32")
	}
	m.settle()
	for i, v := range []*pair{a, b, c} {
		v.upstream("REQUEST 32-32")
		if !slices.Equal(m.nodes[i].disowned, []uint64{1}) {
			t.Errorf("gateway %d was corrected on %v", i, m.nodes[i].disowned)
		}
	}
}

func TestANeighbourCannotStoreAForgery(t *testing.T) {
	m, a, b, _ := acquainted(t, 0)
	b.fetches(32, 32)
	a.asks(32, 32).upstream("CANCEL 32-32")
	want := m.flight[len(m.flight)-1]
	m.flight = nil
	if err := m.nodes[1].receive(0, want.body); err != nil {
		t.Fatal(err)
	}
	forged := m.flight[0].body
	forged[len(forged)-1] ^= 1
	m.settle()
	a.gets().upstream("REQUEST 32-32")
	if a.stats().Rejected != 1 {
		t.Errorf("%+v", a.stats())
	}
}

func TestANeighboursOldBroadcastIsNeverServed(t *testing.T) {
	for name, prepare := range map[string]func(*mesh, *ppspp.Publisher){
		"at a gateway that never saw it": func(*mesh, *ppspp.Publisher) {},
		"at a gateway that shared it": func(m *mesh, old *ppspp.Publisher) {
			m.nodes[0].join(old, 127).fetches(96, 96)
			m.pass(swarm.MaxStall + time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMesh(t, 2, Config{Memory: 4 << 20, Copies: 1})
			old := liveSource(t, libswift, 1, 2, 3)
			m.nodes[1].join(old, 127).fetches(32, 127)
			m.flight = nil
			prepare(m, old)

			a := m.nodes[0].join(broadcast(t, old.Restart(32), "second", 0, 1), 63).fetches(0, 0)
			m.settle()
			a.asks(32, 35)
			m.settle()
			a.gets()
			if len(a.take(&a.toPeer)) == 0 {
				t.Error("the request was lost")
			}
		})
	}
}

// play runs viewers at several lags on every gateway against a prompt peer.
func (m *mesh) play(t *testing.T, source *ppspp.Publisher, groups uint64, lags []uint64) (fetched int) {
	var viewers []*pair
	for _, n := range m.nodes {
		for range lags {
			viewers = append(viewers, n.join(source, groups*32-1))
		}
	}
	for tick := uint64(0); tick < groups*32+slices.Max(lags); tick += 4 {
		for i, v := range viewers {
			n := tick - lags[i%len(lags)]
			if n >= groups*32 {
				continue
			}
			v.asks(n, n+3)
			m.settle()
			got := len(v.take(&v.toViewer))
			for _, payload := range v.take(&v.toPeer) {
				for _, msg := range v.parse(payload, v.peerID) {
					if msg.Type == ppspp.Request {
						v.peerDelivers(msg.Range.First, msg.Range.Last)
						got += int(msg.Range.Last-msg.Range.First) + 1
						fetched += int(msg.Range.Last-msg.Range.First) + 1
					}
				}
			}
			if got < 4 {
				t.Fatalf("viewer %d got %d of pieces %d-%d", i, got, n, n+3)
			}
			v.sends(v.msg(ppspp.Ack, n, n+3))
			v.take(&v.toPeer)
			m.settle()
		}
		m.pass(100 * time.Millisecond)
	}
	return fetched
}

func TestThreeGatewaysFetchOnceAndHoldMore(t *testing.T) {
	const groups = 40
	source := liveSource(t, libswift)
	for g := range uint64(groups) {
		broadcast(t, source, "first", g)
	}
	lags := []uint64{0, 40, 80, 200, 260}
	cfg := Config{Memory: 256 << 10, Copies: slw.DefaultCopies}
	distinct := func(m *mesh) (count int) {
		for n := range uint64(groups * 32) {
			if slices.ContainsFunc(m.nodes, func(node *meshNode) bool { return node.engine.store.Slots.Has(pieces.ID{Channel: 1, Number: n}) }) {
				count++
			}
		}
		return count
	}
	alone, three := newMesh(t, 1, cfg), newMesh(t, 3, cfg)
	one, all := alone.play(t, source, groups, lags), three.play(t, source, groups, lags)
	report := fmt.Sprintf("one gateway fetched %d and holds %d; three fetched %d and hold %d", one, distinct(alone), all, distinct(three))
	if float64(all) > 1.2*groups*32 || float64(one) < 1.5*groups*32 || float64(distinct(three)) < 2.5*float64(distinct(alone)) {
		t.Error(report)
	}
}

func FuzzNeighbourMessage(f *testing.F) {
	source := liveSource(f, libswift, 0, 1)
	var reply ppspp.Reply
	if err := source.Reply(&reply, 1, nil, ppspp.MaxPayload); err != nil {
		f.Fatal(err)
	}
	body := datagram(0, reply.Parts...)
	header := exchange.Header{Params: source.Params(), From: 7}.Append(nil)
	f.Add(slices.Concat(header, exchange.AppendEntry(nil, exchange.Piece, 1, len(body)), body, exchange.AppendEntry(nil, exchange.Want, 32, 0)))
	f.Add(header[:7])
	f.Fuzz(func(t *testing.T, message []byte) {
		n := newMesh(t, 2, Config{Memory: 64 << 10, Copies: 1}).nodes[0]
		_ = n.receive(1, message)
		n.engine.Tick(sweepInterval)
		viewer := n.join(source, 63).asks(0, 7)
		for _, m := range verified(t, source.Params(), viewer.take(&n.toViewer), func(b []byte) []ppspp.Message { return viewer.parse(b, viewer.viewerID) }) {
			if !bytes.Equal(m.Body, source.Chunk(m.Range.First)) {
				t.Fatalf("piece %d is not the source's", m.Range.First)
			}
		}
	})
}
