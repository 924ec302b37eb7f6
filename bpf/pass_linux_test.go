package bpf

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"slwcache/internal/ppspp"
)

const pass, drop = -1, 2 // TC_ACT_UNSPEC, TC_ACT_SHOT

// run gives a program one frame, with no interface involved.
func (r *rig) run(program *ebpf.Program, frame []byte) (verdict int32, after []byte, events []Event) {
	r.alive()
	o := ebpf.RunOptions{Context: arrivingOn(lanIndex), Data: frame, DataOut: make([]byte, 4096)}
	return int32(must(program.Run(&o))), o.DataOut, r.events()
}

func (r *rig) wantUntouched(name string, program *ebpf.Program, frame []byte, events int) {
	r.Helper()
	if verdict, after, got := r.run(program, frame); verdict != pass || !bytes.Equal(after, frame) || len(got) != events {
		r.Errorf("%s: verdict %d and %d events, want %d; frame\n%x, was\n%x", name, verdict, len(got), events, after, frame)
	}
}

func patched(frame []byte, at int, b ...byte) []byte {
	frame = bytes.Clone(frame)
	copy(frame[at:], b)
	return frame
}

func TestWhatIsUnclearPassesUnchanged(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	r.hold(1)
	tag := Tag{Type: 0x8100, Control: 9}
	group := route{viewer: plain4.viewer, peer: netip.MustParseAddrPort("239.1.1.1:7000")}
	group6 := route{viewer: plain6.viewer, peer: netip.MustParseAddrPort("[ff05::1]:7000")}
	for _, w := range []route{plain4, plain6, plain4.tagged(tag, tag), group, group6} {
		check(t, r.SetFlow(w.flow(Answer)))
	}
	v4, v6 := plain4.up(request(1, 1)), plain6.up(request(1, 1))
	for _, frame := range [][]byte{v4, v6, plain4.tagged(tag, tag).up(request(1, 1))} {
		if _, after, _ := r.run(r.loaded.ingress, frame); bytes.Equal(after, frame) {
			t.Fatalf("not answered: %x", frame)
		}
	}
	for name, frame := range map[string][]byte{
		"ARP":              patched(v4, 12, 8, 6),
		"TCP":              patched(v4, 23, 6),
		"first fragment":   patched(v4, 20, 0x20, 0),
		"later fragment":   patched(v4, 20, 0, 1),
		"IP options":       patched(v4, 14, 0x46),
		"extension header": patched(v6, 20, 44),
		"broadcast":        patched(v4, 0, 0xff),
		"multicast":        group.up(request(1, 1)),
		"IPv6 multicast":   group6.up(request(1, 1)),
		"three tags":       plain4.tagged(tag, tag, tag).up(request(1, 1)),
		"short IP length":  patched(v4, 16, 0, 3),
		"wrong UDP length": patched(v4, 38, 0, 22),
		"cut frame":        v4[:54],
		"no channel id":    plain4.frame(true, []byte{0xbb, 0x43, 0xdf}),
		"zeros":            plain4.frame(true, make([]byte, 100)),
		"DNS":              plain4.frame(true, []byte("\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x01\x01a\x00\x00\x01\x00\x01")),
	} {
		r.wantUntouched(name, r.loaded.ingress, frame, 0)
		r.wantUntouched(name, r.loaded.egress, frame, 0)
	}
	for name, frame := range map[string][]byte{
		"keep-alive":      plain4.up(),
		"no request":      plain4.up(have(1, 1), ack(1)),
		"closing":         plain4.up([]byte{0, 0, 0, 0, 0, 0xff}),
		"unknown message": plain4.up(request(1, 1), []byte{14}),
		"cut message":     plain4.up(request(1, 1), ack(1)[:16]),
		"backward range":  plain4.up(request(1, 0)),
		"other channel":   plain4.frame(true, datagram(peerID+1, request(1, 1))),
		"other VLAN":      plain4.tagged(tag).up(request(1, 1)),
	} {
		r.wantUntouched(name, r.loaded.ingress, frame, 1)
	}
}

// chunk is small, so that messages follow a DATA.
const chunk = 5

// mangled is a few messages, mostly cut short or with a byte changed.
func mangled(random *rand.Rand) []byte {
	messages := [][]byte{request(1, 1), request(1, 1), have(0, 5), ack(3), cancel(2, 2), {6}, {13, 0, 1, 8}, append(ranged(4, 0, 1), make([]byte, 20)...),
		append(ranged(1, 2, 3), make([]byte, 8+2*chunk)...)}
	var b []byte
	for range 1 + random.IntN(4) {
		b = append(b, messages[random.IntN(len(messages))]...)
	}
	switch random.IntN(4) {
	case 0:
		b = b[:random.IntN(len(b))]
	case 1:
		b[random.IntN(len(b))] = byte(random.IntN(16))
	case 2:
		for i := range b {
			b[i] = byte(random.Uint32())
		}
	}
	return b
}

func TestAgreesWithTheParser(t *testing.T) {
	r := newRig(t, Options{})
	f := plain4.flow(Divert)
	f.ChunkSize = chunk
	check(t, r.SetFlow(f))
	format := ppspp.Format{Addressing: 2, HashSize: 20, SigSize: 64, ChunkSize: chunk}
	random := rand.New(rand.NewPCG(3, 4))
	for range 5000 {
		payload := datagram(peerID, mangled(random))
		messages, err := ppspp.Parse(nil, payload, format)
		has := func(kind ppspp.Type) bool {
			return slices.ContainsFunc(messages, func(m ppspp.Message) bool { return m.Type == kind })
		}
		want := int32(pass)
		if err == nil && has(ppspp.Request) && !has(ppspp.Handshake) {
			want = drop
		}
		frame, copied := plain4.frame(true, payload), 1
		if len(payload) > ppspp.ChannelIDSize && payload[ppspp.ChannelIDSize] > byte(ppspp.PexResCert) {
			copied = 0
		}
		if verdict, after, events := r.run(r.loaded.ingress, frame); verdict != want || !bytes.Equal(after, frame) || len(events) != copied {
			t.Fatalf("%x (%v): verdict %d, want %d; %d events", payload, err, verdict, want, len(events))
		}

		// The same in an unknown flow. A handshake would make that young.
		if len(payload) == 4 || payload[4] == 0 {
			continue
		}
		events := 0
		if ppspp.LooksLikeRequest(payload) {
			events = 1
		}
		r.wantUntouched("unknown flow", r.loaded.ingress, plain6.frame(true, payload), events)
	}
}

func TestModes(t *testing.T) {
	for _, answer := range []bool{true, false} {
		r := newRig(t, Options{Answer: answer})
		r.hold(1)
		up, down := plain4.up(request(1, 1)), plain4.down(part(2).Data)
		taking := []Mode{Divert}
		if !answer {
			taking = append(taking, Answer)
		}
		for _, mode := range taking {
			check(t, r.SetFlow(plain4.flow(mode)))
			o := r.send(r.viewer, up)
			wantFrames(t, append(o.atViewer, o.atPeer...))
			wantEvent(t, o.events, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: up})
		}
		r.wantUntouched("from the peer", r.loaded.egress, down, 1)
	}
}

func TestHandshakeMakesAddressesYoung(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{Answer: true})
	for _, viewerOpens := range []bool{true, false} {
		w, from := plain4, r.viewer
		if !viewerOpens {
			w, from = plain6, r.peer
		}
		r.wantUntouched("before", r.loaded.egress, w.down(have(0, 1)), 0)
		for _, c := range []struct {
			from  *host
			frame []byte
			taken bool
		}{
			{from, w.frame(viewerOpens, datagram(0, hello)), false},
			{r.peer, w.down(have(0, 1)), false},
			{r.viewer, w.up(have(0, 1)), false},
			{r.viewer, w.up(have(0, 1), request(1, 1)), true},
		} {
			o := r.send(c.from, c.frame)
			wantEvent(t, o.events, Event{FromLAN: c.from == r.viewer, Taken: c.taken, Frame: c.frame})
			if passed := slices.Concat(o.atViewer, o.atPeer); c.taken {
				wantFrames(t, passed)
			} else {
				wantFrames(t, passed, c.frame)
			}
			r.run(r.loaded.egress, w.down(hello)) // keeps them young on a slow machine
		}
	}
	time.Sleep(time.Second)
	r.wantUntouched("no longer young", r.loaded.ingress, plain4.up(request(1, 1)), 1)
	r.wantUntouched("no longer young", r.loaded.egress, plain4.down(have(0, 1)), 0)
}

func TestStaleHeartbeat(t *testing.T) {
	r := newRig(t, Options{Answer: true})
	check(t, r.SetFlow(plain4.flow(Answer)))
	r.hold(1)
	sent := plain4.up(request(1, 1), request(2, 2))

	r.beat(251 * time.Millisecond)
	must(unix.Write(r.viewer.tap, sent))
	o := r.settle()
	plain4.wantReplies(t, o.atViewer, 1)
	wantFrames(t, o.atPeer, plain4.up(cancel(1, 1), request(2, 2)))
	wantEvent(t, o.events, Event{FromLAN: true, Cookie: cookie, Frame: sent, Served: [2]uint64{1}})

	for _, stop := range []func(){func() { r.beat(time.Second) }, func() { r.beat(-time.Hour) }, r.Retire} {
		stop()
		must(unix.Write(r.viewer.tap, sent))
		r.ToPeer(lanIndex, plain4.up(have(1, 1)))
		r.Flush()
		o = r.settle()
		wantFrames(t, o.atPeer, sent, plain4.up(have(1, 1)))
		if len(o.atViewer)+len(o.events) != 0 {
			t.Fatalf("a gateway without a heartbeat acted: %+v", o)
		}
	}
}

func TestFullRingCostsNoDatagram(t *testing.T) {
	r := newRig(t, Options{Answer: true, RingBytes: os.Getpagesize()})
	check(t, r.SetFlow(plain4.flow(Answer)))
	r.hold(1)
	var asked uint32
	for round := range 3 { // the later rounds wrap round the ring's end
		first, lost := asked, r.Counters().RingFull
		for ; r.Counters().RingFull == lost; asked++ {
			r.alive()
			must(unix.Write(r.viewer.tap, plain4.up(request(100+asked, 100+asked))))
		}
		must(unix.Write(r.viewer.tap, plain4.up(request(1, 1), request(2, 2))))
		o := r.settle()
		for i, e := range o.events {
			n := 100 + first + uint32(i)
			wantEvent(t, []Event{e}, Event{FromLAN: true, Taken: true, Cookie: cookie, Frame: plain4.up(request(n, n))})
		}
		var rest [][]byte
		for n := first + uint32(len(o.events)); n < asked; n++ {
			rest = append(rest, plain4.up(request(100+n, 100+n)))
		}
		if len(rest) == 0 || len(o.events) == 0 {
			t.Fatalf("round %d: %d taken, %d passed", round, len(o.events), len(rest))
		}
		wantFrames(t, o.atPeer, append(rest, plain4.up(cancel(1, 1), request(2, 2)))...)
		plain4.wantReplies(t, o.atViewer, 1)
	}
}

func TestBatchesKeepTheirOrder(t *testing.T) {
	r := newRig(t, Options{})
	var down, up [][]byte
	for i := range uint32(3 * batchFrames) {
		down = append(down, plain4.down(binary.BigEndian.AppendUint32(nil, i)))
		up = append(up, plain4.up(request(i, i)))
		r.ToViewer(lanIndex, down[i])
		r.ToPeer(lanIndex, up[i])
		if i == 5 {
			r.ToViewer(lanIndex, plain4.down(make([]byte, 2000)))
		}
	}
	r.Flush()
	o := r.settle()
	wantFrames(t, o.atViewer, down...)
	wantFrames(t, o.atPeer, up...)
	if c := r.Counters(); c.SendFailed != 1 {
		t.Errorf("counters %+v, want one frame over the MTU", c)
	}
}

func BenchmarkOtherTraffic(b *testing.B) {
	udp := plain4.frame(true, bytes.Repeat([]byte{0xc7}, 1200))
	for name, frame := range map[string][]byte{"tcp": patched(udp, 23, 6), "udp": udp} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b, Options{Answer: true})
			// Short runs, so that the heartbeat stays fresh.
			const run = 100000
			b.ResetTimer()
			for left := b.N; left > 0; left -= run {
				r.alive()
				must(r.loaded.ingress.Run(&ebpf.RunOptions{Context: arrivingOn(lanIndex), Data: frame, Repeat: uint32(min(left, run))}))
			}
			b.StopTimer()
		})
	}
}
