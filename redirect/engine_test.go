package redirect

import (
	"bytes"
	"testing"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

func TestHitsInEveryKindOfSwarm(t *testing.T) {
	file, err := ppspp.NewStatic(bytes.Repeat([]byte("0123456789"), 1<<17+7), ppspp.StaticConfig{Addressing: ppspp.Chunks64})
	if err != nil {
		t.Fatal(err)
	}
	for name, source := range map[string]*ppspp.Publisher{
		"libswift":        liveSource(t, libswift, 0),
		"RFC, P-384":      liveSource(t, ppspp.LiveConfig{Algorithm: ppspp.ECDSAP384, Addressing: ppspp.Chunks64}, 0),
		"bins":            liveSource(t, ppspp.LiveConfig{Addressing: ppspp.Bins32}, 0),
		"two-part proofs": liveSource(t, ppspp.LiveConfig{Algorithm: ppspp.RSASHA256, RSABits: 2048, Addressing: ppspp.Chunks32}, 0),
		"file":            file,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			r.join(source, 31).fetches(0, 3).gets()
			b := r.join(source, 31)
			b.sends(b.msg(ppspp.Have, 8, 8), b.msg(ppspp.Ack, 8, 8), b.msg(ppspp.Request, 0, 3))
			b.gets(0, 1, 2, 3).upstream("HAVE 8-8, ACK 8-8, CANCEL 0-3")
			r.counted(4, 0, 4)
			if s := r.stats(); s.BytesServed != 4096 || s.BytesFetched != 4096 || s.Channels[0].Viewers != 2 {
				t.Fatalf("%+v", s)
			}
		})
	}
}

// warm returns a rig that holds pieces 2, 3 and 6, with their first and a new viewer.
func warm(t *testing.T) (r *rig, first, second *pair) {
	r = newRig(t, Config{})
	source := liveSource(t, libswift, 0, 1)
	first = r.join(source, 63).fetches(2, 3).fetches(6, 6)
	return r, first, r.join(source, 63)
}

func TestARangePartlyHeld(t *testing.T) {
	_, _, b := warm(t)
	b.sends(b.msg(ppspp.Request, 0, 7), b.msg(ppspp.Have, 40, 40))
	b.gets(2, 3, 6).upstream("REQUEST 0-1, REQUEST 4-5, REQUEST 7-7, HAVE 40-40")
}

func TestAWideRequestIsOnlyPartlyLookedUp(t *testing.T) {
	r, _, b := warm(t)
	b.asks(0, 1<<32-1).gets(2, 3, 6).upstream("REQUEST 0-1, REQUEST 4-5, REQUEST 7-4294967295")
	if s := r.stats(); s.Passed["wide_request"].Datagrams != 1 || s.Requests() != 3+maxAsked {
		t.Fatalf("%+v", s)
	}
}

func TestLaterAskersWaitForOneFetch(t *testing.T) {
	r, a, b := warm(t)
	a.asks(8, 9).upstream("REQUEST 8-9")
	b.asks(8, 10).upstream("REQUEST 10-10").gets()
	a.peerDelivers(8, 9)
	b.gets(8, 9)
	a.gets()
	r.counted(0, 2, 6)
}

func TestWaitersGoUpstreamWhenTheFetchFails(t *testing.T) {
	forged := func(a *pair) {
		for n := uint64(8); n <= 9; n++ {
			reply := a.reply(n)[0]
			reply[len(reply)-1] ^= 1
			a.peerSends(reply)
		}
	}
	for name, fail := range map[string]func(a *pair){
		"cancelled":       func(a *pair) { a.sends(a.msg(ppspp.Cancel, 8, 9)) },
		"got elsewhere":   func(a *pair) { a.sends(a.msg(ppspp.Have, 0, 31)) },
		"choked":          func(a *pair) { a.peerSends([]byte{byte(ppspp.Choke)}) },
		"viewer has gone": func(a *pair) { a.sends(ppspp.Hello{}.Append(nil)) },
		"peer has gone":   func(a *pair) { a.peerSends(ppspp.Hello{}.Append(nil)) },
		"forged":          forged,
	} {
		t.Run(name, func(t *testing.T) {
			r, a, b := warm(t)
			c := r.join(a.source, 63)
			a.asks(8, 9)
			b.asks(8, 9).upstream("CANCEL 8-9")
			c.asks(8, 9).upstream("CANCEL 8-9")
			fail(a)
			if name == "forged" {
				b.upstream("REQUEST 8-8", "REQUEST 9-9").gets()
			} else {
				b.upstream("REQUEST 8-9").gets()
			}
			b.peerDelivers(8, 9)
			c.upstream().gets(8, 9)
		})
	}
}

func TestNobodyWaitsLongerThanASecond(t *testing.T) {
	r, a, b := warm(t)
	a.asks(8, 9)
	b.asks(8, 9).upstream("CANCEL 8-9")
	r.pass(990 * time.Millisecond)
	b.upstream()
	r.pass(10 * time.Millisecond)
	b.upstream("REQUEST 8-9")
	r.counted(0, 0, 7)
}

func TestARepeatedRequestGoesUpstream(t *testing.T) {
	_, a, b := warm(t)
	a.asks(8, 8).asks(8, 8).upstream("REQUEST 8-8", "REQUEST 8-8")
	b.asks(8, 8).asks(8, 8).upstream("CANCEL 8-8", "REQUEST 8-8")
}

func TestAWaiterThatWithdrawsGetsNothing(t *testing.T) {
	r, a, b := warm(t)
	a.asks(8, 9)
	b.asks(8, 9).sends(b.msg(ppspp.Cancel, 8, 8))
	a.peerDelivers(8, 9)
	b.gets(9)
	r.counted(0, 1, 6)
}

func TestUnacknowledgedRepliesAreRepeatedThenLeftToThePeer(t *testing.T) {
	r, _, b := warm(t)
	b.asks(2, 3).asks(6, 6).gets(2, 3, 6)
	b.sends(b.msg(ppspp.Ack, 2, 2), b.msg(ppspp.Have, 4, 7))
	b.take(&r.toPeer)
	r.pass(190 * time.Millisecond)
	b.gets()
	r.pass(60 * time.Millisecond)
	b.gets(3).upstream()
	r.pass(2 * time.Second)
	b.gets(3).upstream("REQUEST 3-3")
	if s := r.stats(); s.Resent != 2 || s.Hits != 3 {
		t.Fatalf("%+v", s)
	}
}

func TestAViewerThatAcknowledgesSlowlyGetsNoRepeats(t *testing.T) {
	r, _, b := warm(t)
	b.asks(2, 3).asks(6, 6).gets(2, 3, 6)
	for _, n := range []uint64{2, 3, 6} {
		r.pass(150 * time.Millisecond)
		b.sends(b.msg(ppspp.Ack, n, n))
	}
	r.pass(time.Second)
	b.gets()
}

func TestAViewerThatIgnoresOurRepliesIsLeftAlone(t *testing.T) {
	r, _, b := warm(t)
	for range 3 {
		b.asks(2, 2)
		r.pass(2 * time.Second)
		b.gets(2, 2, 2).upstream("REQUEST 2-2")
	}
	b.sends(b.msg(ppspp.Ack, 2, 2))
	b.asks(3, 3).gets().upstream("ACK 2-2", "REQUEST 3-3")
	if got := r.stats().Passed["replies_ignored"]; got != (Passed{1, 1}) {
		t.Fatalf("%+v", got)
	}
}

func TestNoAlteredReplyIsServed(t *testing.T) {
	source := liveSource(t, ppspp.LiveConfig{Addressing: ppspp.Chunks32}, 0)
	for at := 0; at < 360; at++ { // every byte of the proof, and the first of the content
		r := newRig(t, Config{Memory: 1 << 16})
		a, b := r.join(source, 31), r.join(source, 31)
		reply := a.asks(5, 5).reply(5)[0]
		isSendTime := at >= len(reply)-1024-8 && at < len(reply)-1024
		reply[at] ^= 0x10
		a.peerSends(reply)
		b.asks(5, 5)
		if isSendTime {
			b.gets(5)
			continue
		}
		b.gets()
		if r.stats().MemoryUsed != 0 {
			t.Fatalf("stored a reply altered at byte %d", at)
		}
	}
}

func TestFlowsThatWeCannotServePassAndAreCounted(t *testing.T) {
	source := liveSource(t, libswift, 0)
	shakeWith := func(change func(*ppspp.Hello)) func(*pair) {
		return func(p *pair) {
			open, answer := source.Hello(p.viewerID, true), source.Hello(p.peerID, false)
			change(&open)
			change(&answer)
			p.shake(open, answer)
		}
	}
	for _, c := range []struct {
		reason string
		cfg    Config
		open   func(*pair)
	}{
		{"handshake_missed", Config{}, func(*pair) {}},
		{"handshake_missed", Config{}, func(p *pair) { p.peerSends(source.Hello(p.peerID, false).Append(nil)) }},
		{"integrity_method", Config{}, shakeWith(func(h *ppspp.Hello) { h.Method = ppspp.MethodSignAll })},
		{"unknown_option", Config{}, func(p *pair) {
			open := source.Hello(p.viewerID, true).Append([]byte{0, 0, 0, 0})
			p.engine.FromViewer(0, &capture.Datagram{Src: p.viewer, Dst: p.peer, Payload: append(open[:len(open)-1], 42, 1, 0xff)})
			p.peerSends(source.Hello(p.peerID, false).Append(nil))
			p.take(&p.toPeer)
		}},
		{"flow_limit", Config{MaxFlows: 1}, shakeWith(func(*ppspp.Hello) {})},
		{"swarm_limit", Config{MaxSwarms: 1}, func(p *pair) {
			other := liveSource(t, libswift)
			p.shake(other.Hello(p.viewerID, true), other.Hello(p.peerID, false))
		}},
	} {
		t.Run(c.reason, func(t *testing.T) {
			r := newRig(t, c.cfg)
			r.join(source, 31).fetches(0, 3)
			p := r.strangers(source)
			c.open(p)
			p.asks(0, 3).asks(0, 1).gets().upstream("REQUEST 0-3", "REQUEST 0-1")
			if got := r.stats().Passed; len(got) != 1 || got[c.reason] != (Passed{Flows: 1, Datagrams: 2}) {
				t.Fatalf("%+v", got)
			}
		})
	}
}

func TestAFlowThatThePeerOpens(t *testing.T) {
	r, a, _ := warm(t)
	p := r.strangers(a.source)
	r.engine.FromPeer(0, &capture.Datagram{Src: p.peer, Dst: p.viewer, Payload: datagram(0, a.source.Hello(p.peerID, true).Append(nil))})
	p.sends(a.source.Hello(p.viewerID, false).Append(nil))
	p.asks(2, 2).gets(2)
}

func TestChannelIDsReusedForAnotherSwarm(t *testing.T) {
	_, _, b := warm(t)
	b.source = liveSource(t, libswift, 0)
	b.shake(b.source.Hello(b.viewerID, true), b.source.Hello(b.peerID, false))
	b.asks(2, 3).gets().upstream("REQUEST 2-3")
}

func TestSilentFlowsAndTheirSwarmsAreForgotten(t *testing.T) {
	r, _, _ := warm(t)
	r.pass(4*time.Minute + 3*sweepInterval)
	if s := r.stats(); s.Flows != 0 || len(s.Channels) != 0 || s.MemoryUsed != 0 || s.Misses != 3 {
		t.Fatalf("%+v", s)
	}
}

// FuzzEngine checks that whatever either side sends, a viewer gets only true
// pieces, and a datagram that is not understood passes as it came.
func FuzzEngine(f *testing.F) {
	source := liveSource(f, libswift, 0)
	var reply ppspp.Reply
	if err := source.Reply(&reply, 9, nil, ppspp.MaxPayload); err != nil {
		f.Fatal(err)
	}
	request := source.Params().Format.AppendRange(nil, ppspp.Request, ppspp.Range{Last: 15})
	for cut := range len(request) + 1 {
		f.Add(reply.Parts[0][:len(reply.Parts[0])-cut], request[:len(request)-cut])
	}
	f.Fuzz(func(t *testing.T, fromPeer, fromViewer []byte) {
		r := newRig(t, Config{Memory: 1 << 16})
		p := r.join(source, 31).fetches(2, 3)
		p.peerSends(fromPeer)
		p.sends(fromViewer)
		sent := datagram(p.peerID, fromViewer)
		if _, err := ppspp.Parse(nil, sent, p.format); err != nil {
			if got := p.take(&r.toPeer); len(got) != 1 || !bytes.Equal(got[0], sent) || len(r.toViewer) > 0 {
				t.Fatalf("%x came out as %x", sent, got)
			}
		}
		for _, m := range verified(t, source.Params(), p.take(&r.toViewer), func(b []byte) []ppspp.Message { return p.parse(b, p.viewerID) }) {
			if !bytes.Equal(m.Body, source.Chunk(m.Range.First)) {
				t.Fatalf("a wrong piece %v", m.Range)
			}
		}
	})
}

func TestOnlyAWhollyAnsweredDatagramGoesNoFurther(t *testing.T) {
	_, a, b := warm(t)
	b.sends(b.msg(ppspp.Request, 2, 3), b.msg(ppspp.Request, 6, 6))
	b.gets(2, 3, 6).upstream()
	a.asks(4, 4).upstream("REQUEST 4-4")
	b.asks(3, 4).gets(3).upstream("CANCEL 3-4")
}
