package redirect

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

// rig is an engine on a clock of its own, whose every datagram the test writes.
type rig struct {
	testing.TB
	engine           *Engine
	now              time.Duration
	toViewer, toPeer []capture.Datagram
	pairs            int
	mute             bool // it drops what the engine sends
}

func newRig(t testing.TB, cfg Config) *rig {
	t.Helper()
	if cfg.Memory == 0 {
		cfg.Memory = 4 << 20
	}
	r := &rig{TB: t}
	var err error
	r.engine, err = New(cfg, r)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) ToViewer(d *capture.Datagram) { r.record(&r.toViewer, d) }
func (r *rig) ToPeer(d *capture.Datagram)   { r.record(&r.toPeer, d) }

func (r *rig) record(list *[]capture.Datagram, d *capture.Datagram) {
	if !r.mute {
		c := *d
		c.Payload = bytes.Clone(d.Payload)
		*list = append(*list, c)
	}
}

func (r *rig) pass(d time.Duration) {
	for end := r.now + d; r.now < end; {
		r.now += 10 * time.Millisecond
		r.engine.Tick(r.now)
	}
}

func (r *rig) stats() Stats { return r.engine.Stats(r.now) }

func (r *rig) counted(hits, coalesced, misses uint64) {
	r.Helper()
	if s := r.stats(); s.Hits != hits || s.Coalesced != coalesced || s.Misses != misses {
		r.Fatalf("counted %d hits, %d coalesced, %d misses; want %d, %d, %d", s.Hits, s.Coalesced, s.Misses, hits, coalesced, misses)
	}
}

var libswift = ppspp.LiveConfig{Libswift: true, Addressing: ppspp.Chunks32}

// broadcast signs the given groups of 32 pieces, whose content follows from name.
func broadcast(t testing.TB, p *ppspp.Publisher, name string, groups ...uint64) *ppspp.Publisher {
	t.Helper()
	for _, g := range groups {
		var chunks [][]byte
		for n := g * 32; n < g*32+32; n++ {
			sum := sha256.Sum256(fmt.Append(nil, name, n))
			chunks = append(chunks, bytes.Repeat(sum[:], 32))
		}
		if err := p.AddGroup(g*32, chunks, 1); err != nil {
			t.Fatal(err)
		}
	}
	return p
}

func liveSource(t testing.TB, cfg ppspp.LiveConfig, groups ...uint64) *ppspp.Publisher {
	t.Helper()
	p, err := ppspp.NewLive(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return broadcast(t, p, "first", groups...)
}

// pair is a viewer and its peer.
type pair struct {
	*rig
	source           *ppspp.Publisher
	format           ppspp.Format
	viewer, peer     netip.AddrPort
	viewerID, peerID uint32
}

func (r *rig) strangers(source *ppspp.Publisher) *pair {
	r.pairs++
	return &pair{
		rig: r, source: source, format: source.Params().Format,
		viewer:   netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(r.pairs >> 8), byte(r.pairs)}), 7001),
		peer:     netip.MustParseAddrPort("192.0.2.1:7000"),
		viewerID: 0x10000 + uint32(r.pairs), peerID: 0x20000 + uint32(r.pairs),
	}
}

// join shakes hands; the peer announces pieces up to has.
func (r *rig) join(source *ppspp.Publisher, has uint64) *pair {
	p := r.strangers(source)
	p.shake(source.Hello(p.viewerID, true), source.Hello(p.peerID, false), p.msg(ppspp.Have, 0, has))
	return p
}

func (p *pair) shake(open, answer ppspp.Hello, extra ...[]byte) {
	p.Helper()
	opening := open.Append([]byte{0, 0, 0, 0})
	p.engine.FromViewer(p.now, &capture.Datagram{Src: p.viewer, Dst: p.peer, Payload: opening})
	if got := p.take(&p.toPeer); len(got) != 1 || !bytes.Equal(got[0], opening) {
		p.Fatal("the handshake did not pass untouched")
	}
	p.peerSends(append([][]byte{answer.Append(nil)}, extra...)...)
}

func (p *pair) msg(t ppspp.Type, first, last uint64) []byte {
	return p.format.Append(nil, ppspp.Message{Type: t, Range: ppspp.Range{First: first, Last: last}})
}

func datagram(id uint32, messages ...[]byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, id), slices.Concat(messages...)...)
}

func (p *pair) sends(messages ...[]byte) {
	p.engine.FromViewer(p.now, &capture.Datagram{Src: p.viewer, Dst: p.peer, Payload: datagram(p.peerID, messages...)})
}

func (p *pair) peerSends(messages ...[]byte) {
	p.engine.FromPeer(p.now, &capture.Datagram{Src: p.peer, Dst: p.viewer, Payload: datagram(p.viewerID, messages...)})
}

func (p *pair) asks(first, last uint64) *pair {
	p.sends(p.msg(ppspp.Request, first, last))
	return p
}

// reply returns the datagrams in which a piece comes with its whole proof.
func (p *pair) reply(n uint64) [][]byte {
	p.Helper()
	var reply ppspp.Reply
	if err := p.source.Reply(&reply, n, nil, ppspp.MaxPayload); err != nil {
		p.Fatal(err)
	}
	return reply.Parts
}

func (p *pair) peerDelivers(first, last uint64) {
	p.Helper()
	for n := first; n <= last; n++ {
		for _, part := range p.reply(n) {
			p.peerSends(part)
		}
	}
}

// fetches has the viewer get pieces from its peer.
func (p *pair) fetches(first, last uint64) *pair {
	p.Helper()
	p.asks(first, last).upstream(fmt.Sprintf("REQUEST %d-%d", first, last))
	p.peerDelivers(first, last)
	return p
}

// take removes this pair's payloads from a list.
func (p *pair) take(list *[]capture.Datagram) (payloads [][]byte) {
	*list = slices.DeleteFunc(*list, func(d capture.Datagram) bool {
		mine := list == &p.toPeer && d.Src == p.viewer && d.Dst == p.peer || list == &p.toViewer && d.Src == p.peer && d.Dst == p.viewer
		if mine {
			payloads = append(payloads, d.Payload)
		}
		return mine
	})
	return payloads
}

func (p *pair) parse(payload []byte, id uint32) []ppspp.Message {
	p.Helper()
	messages, err := ppspp.Parse(nil, payload, p.format)
	if got, _ := ppspp.ChannelID(payload); err != nil || got != id || len(payload) > ppspp.MaxPayload {
		p.Fatalf("%d bytes to channel %x, want %x: %v", len(payload), got, id, err)
	}
	return messages
}

// upstream checks what has reached the peer since the last check, a datagram a string.
func (p *pair) upstream(want ...string) *pair {
	p.Helper()
	var got []string
	for _, payload := range p.take(&p.toPeer) {
		var words []string
		for _, m := range p.parse(payload, p.peerID) {
			words = append(words, fmt.Sprintf("%v %d-%d", m.Type, m.Range.First, m.Range.Last))
		}
		got = append(got, strings.Join(words, ", "))
	}
	if !slices.Equal(got, want) {
		p.Fatalf("the peer got %q, want %q", got, want)
	}
	return p
}

// gets checks which pieces the cache has sent the viewer since the last check,
// and that each is the peer's own and proves itself to a newcomer.
func (p *pair) gets(want ...uint64) *pair {
	p.Helper()
	got := verified(p.TB, p.source.Params(), p.take(&p.toViewer), func(payload []byte) []ppspp.Message { return p.parse(payload, p.viewerID) })
	var numbers []uint64
	for _, m := range got {
		numbers = append(numbers, m.Range.First)
		if !bytes.Equal(m.Body, p.source.Chunk(m.Range.First)) {
			p.Fatalf("piece %d is not the peer's", m.Range.First)
		}
	}
	if !slices.Equal(numbers, want) {
		p.Fatalf("the viewer got %v, want %v", numbers, want)
	}
	return p
}

// verified returns the DATA messages of replies, each checked with no earlier knowledge.
func verified(t testing.TB, params ppspp.Params, payloads [][]byte, parse func([]byte) []ppspp.Message) (data []ppspp.Message) {
	t.Helper()
	var swarm *ppspp.Swarm
	var claims ppspp.Claims
	for _, payload := range payloads {
		var err error
		if swarm == nil {
			claims = ppspp.Claims{}
			swarm, err = ppspp.NewPool(1 << 20).Swarm(params)
			if err != nil {
				t.Fatal(err)
			}
		}
		for _, m := range parse(payload) {
			if m.Type == ppspp.Data {
				err = swarm.Verify(&claims, m.Range.First, m.Body)
				data, swarm = append(data, m), nil
			} else {
				err = swarm.Offer(&claims, m)
			}
			if err != nil {
				t.Fatalf("%v %v: %v", m.Type, m.Range, err)
			}
		}
	}
	return data
}
