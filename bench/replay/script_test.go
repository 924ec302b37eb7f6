package replay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

// tape is a capture in memory.
type tape []capture.Record

func (t *tape) Next(r *capture.Record) error {
	if len(*t) == 0 {
		return io.EOF
	}
	*r, *t = (*t)[0], (*t)[1:]
	return nil
}

func (t tape) replay(tb testing.TB, cfg Config) Report {
	tb.Helper()
	if cfg.Memory == nil {
		cfg.Memory = []int64{4 << 20}
	}
	report, err := Run(tb.Context(), &t, cfg)
	if err != nil {
		tb.Fatal(err)
	}
	return report
}

func (t tape) cut(snap int) tape {
	t = slices.Clone(t)
	for i := range t {
		t[i].Data = t[i].Data[:min(snap, len(t[i].Data))]
	}
	return t
}

func wantCounts(t *testing.T, r Report, delivered, distinct, hits int64) {
	t.Helper()
	if r.Delivered != delivered || r.Distinct != distinct || r.Hits != hits {
		t.Errorf("%d delivered, %d distinct, %d hits; want %d, %d, %d (warnings: %q)",
			r.Delivered, r.Distinct, r.Hits, delivered, distinct, hits, r.Warnings)
	}
}

func wantWarning(t *testing.T, r Report, words string) {
	t.Helper()
	if !strings.Contains(strings.Join(r.Warnings, "\n"), words) {
		t.Errorf("no %q in the warnings %q", words, r.Warnings)
	}
}

// script writes the traffic of one live swarm, as it runs with no cache.
type script struct {
	tb     testing.TB
	source *ppspp.Publisher
	tape   tape
	now    time.Duration
	flows  uint32
	nat    netip.Addr // if set, each packet is also recorded outside a NAT with this address
}

func newScript(tb testing.TB, groups uint64) *script {
	source, err := ppspp.NewLive(ppspp.LiveConfig{Libswift: true, Addressing: ppspp.Chunks32})
	for first := uint64(0); err == nil && first < groups*32; first += 32 {
		var chunks [][]byte
		for n := first; n < first+32; n++ {
			chunks = append(chunks, bytes.Repeat(fmt.Appendf(nil, "%08d", n), 128))
		}
		err = source.AddGroup(first, chunks, 1)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return &script{tb: tb, source: source}
}

// link is a flow in a script.
type link struct {
	*script
	viewer, peer netip.AddrPort
	id           uint32 // the viewer's; the peer's is one more
}

func (s *script) connect(viewer, peer string) *link {
	s.flows += 2
	l := &link{s, netip.MustParseAddrPort(viewer), netip.MustParseAddrPort(peer), s.flows}
	l.record(true, l.source.Hello(l.id, true).Append(make([]byte, 4)))
	l.record(false, l.source.Hello(l.id+1, false).Append(binary.BigEndian.AppendUint32(nil, l.id)))
	return l
}

func (l *link) record(outward bool, payload []byte) {
	l.now += 20 * time.Microsecond
	legs := []netip.AddrPort{l.viewer}
	if l.nat.IsValid() {
		legs = append(legs, netip.AddrPortFrom(l.nat, uint16(40000+l.id)))
	}
	if !outward {
		slices.Reverse(legs)
	}
	id := uint16(len(l.tape))
	for hop, near := range legs {
		d := capture.Datagram{IP: capture.IPFields{ID: id, HopLimit: uint8(60 - hop)}, Src: near, Dst: l.peer, Payload: payload}
		if !outward {
			d.Src, d.Dst = d.Dst, d.Src
		}
		frame := d.AppendFrame(nil)
		l.tape = append(l.tape, capture.Record{Time: l.now, Data: frame, Length: len(frame), LinkType: 1})
	}
}

func (l *link) say(t ppspp.Type, first, last uint64) {
	l.record(true, l.source.Params().Format.AppendRange(binary.BigEndian.AppendUint32(nil, l.id+1), t, ppspp.Range{First: first, Last: last}))
}

// deliver has the peer send pieces, and the viewer announce each.
func (l *link) deliver(first, last uint64) {
	var reply ppspp.Reply
	for n := first; n <= last; n++ {
		if err := l.source.Reply(&reply, n, func(r ppspp.Range) bool { return n > first && r.First < n && r.Last >= first }, ppspp.MaxPayload); err != nil {
			l.tb.Fatal(err)
		}
		l.record(false, append(binary.BigEndian.AppendUint32(nil, l.id), reply.Parts[0]...))
		l.say(ppspp.Have, first, n)
	}
}

func (l *link) watch(first, last uint64) {
	l.say(ppspp.Request, first, last)
	l.deliver(first, last)
}
