package ppspp

import (
	"bytes"
	"math"
	"slices"
	"testing"
	"time"
)

func eachDialect(t *testing.T, test func(t *testing.T, p *Publisher, s *Swarm)) {
	for name, libswift := range map[string]bool{"rfc": false, "libswift": true} {
		p := liveSource(libswift, 8)
		publish(t, p, 0, 1)
		publish(t, p, 8, 2)
		t.Run(name, func(t *testing.T) { test(t, p, newSwarm(p.Params())) })
	}
}

func TestTamperingIsCaughtAndBlocksNothing(t *testing.T) {
	eachDialect(t, func(t *testing.T, p *Publisher, _ *Swarm) {
		for i := range sending(p, 5) {
			s, c, bad := newSwarm(p.Params()), new(Claims), sending(p, 5)
			bad[i].Body[3] ^= 1
			wantErr(t, "a flipped bit", feed(s, c, bad), ErrCorrupt)
			var r Reply
			if s.Reply(&r, 5, bad[len(bad)-1].Body, MaxPayload) == nil || len(s.pool.pages) != 0 {
				t.Fatalf("message %d was wrong, yet the pool took hashes", i)
			}
			wantErr(t, "the truth after the lie", feed(s, c, sending(p, 5)), nil)
			wantErr(t, "Reply with other content", s.Reply(&r, 5, p.Chunk(4), MaxPayload), ErrCorrupt)
			wantErr(t, "Reply", s.Reply(&r, 5, p.Chunk(5), MaxPayload), nil)
			standsAlone(t, p.Params(), &r, 5, p.Chunk(5), MaxPayload)
		}
	})
}

func TestClaimsBelongToTheirFlow(t *testing.T) {
	eachDialect(t, func(t *testing.T, p *Publisher, s *Swarm) {
		var honest, liar Claims
		proof, lies := p.Proof(nil, 5, nil), sending(p, 5)[2:5]
		for _, m := range lies {
			m.Body[0] ^= 1
		}
		wantErr(t, "proof", feed(s, &honest, proof), nil)
		wantErr(t, "lies", feed(s, &liar, lies), nil)
		wantErr(t, "a third flow", s.Verify(new(Claims), 5, p.Chunk(5)), ErrUnproven)
		wantErr(t, "the honest flow", s.Verify(&honest, 5, p.Chunk(5)), nil)
		wantErr(t, "pooled hashes before claims", s.Verify(&liar, 4, p.Chunk(4)), nil)
		wantErr(t, "a signature without its root", s.Offer(new(Claims), p.Proof(nil, 8, nil)[1]), ErrUnproven)
		wantErr(t, "a known signature without its root", s.Offer(new(Claims), proof[1]), nil)
	})
}

func TestAnInnerNodeIsNoChunk(t *testing.T) {
	p := liveSource(true, 8)
	publish(t, p, 0, 1)
	children := slices.Concat(sending(p, 4)[2].Body, sending(p, 0)[2].Body)
	lie := slices.Concat(sending(p, 0)[:2], []Message{{Type: Data, Body: children}})
	lie[0].Range, lie[1].Range = Range{}, Range{}
	wantErr(t, "a root's children as a chunk", deliver(newSwarm(p.Params()), lie), ErrCorrupt)
}

func TestSignatureFormsOfEachDialect(t *testing.T) {
	p := liveSource(true, 8)
	publish(t, p, 0, 1)
	strict := p.Params()
	strict.RootOnly = false
	wantErr(t, "a root-only signature under the RFC", deliver(newSwarm(strict), sending(p, 0)), ErrCorrupt)

	p.libswift = false
	publish(t, p, 0, 1)
	publish(t, p, 8, 1)
	for _, s := range []*Swarm{newSwarm(strict), newSwarm(p.Params())} {
		wantErr(t, "a moved group", deliver(s, moved(sending(p, 0), 16)), ErrCorrupt)
		wantErr(t, "the RFC's form", deliver(s, sending(p, 0)), nil)
		wantErr(t, "equal content signed for another position", deliver(s, sending(p, 8)), nil)
		wantErr(t, "the same again", deliver(s, sending(p, 9)), nil)
		late := sending(p, 0)
		late[1].Time++
		wantErr(t, "an altered time", deliver(s, late), ErrCorrupt)
	}
}

func TestAKnownSignatureIsNotCheckedAgain(t *testing.T) {
	eachDialect(t, func(t *testing.T, p *Publisher, s *Swarm) {
		wantErr(t, "first", deliver(s, sending(p, 0)), nil)
		s.key = newSwarm(liveSource(true, 8).Params()).key
		wantErr(t, "a known signature", deliver(s, sending(p, 7)), nil)
		wantErr(t, "a new signature", deliver(s, sending(p, 8)), ErrCorrupt)
	})
}

func TestAReplayedRootIsRefused(t *testing.T) {
	p := liveSource(true, 8)
	publish(t, p, 0, 1)
	publish(t, p, 8, 2)
	s, c := newSwarm(p.Params()), new(Claims)
	wantErr(t, "the original", deliver(s, sending(p, 0)), nil)
	wantErr(t, "the replay", feed(s, c, moved(sending(p, 0), 8)), ErrRefused)
	wantErr(t, "its chunk", s.Verify(c, 8, p.Chunk(0)), ErrRefused)
	wantErr(t, "the true group there", feed(s, c, sending(p, 8)), nil)
	publish(t, p, 16, 1)
	wantErr(t, "the same root under a new signature", deliver(s, sending(p, 16)), ErrRefused)
	wantErr(t, "the original still", deliver(s, sending(p, 1)), nil)
}

func TestASourceThatBeginsAgain(t *testing.T) {
	eachDialect(t, func(t *testing.T, p *Publisher, _ *Swarm) {
		for _, size := range []int{4, 8, 16} {
			s, again := newSwarm(p.Params()), p.Restart(size)
			wantErr(t, "before", deliver(s, append(sending(p, 0), sending(p, 8)...)), nil)
			first, next := uint64(4/size*size), uint64(max(size, 8))
			publish(t, again, first, 3)
			publish(t, again, next, 4)
			wantErr(t, "a second root", deliver(s, sending(again, 5)), ErrConflict)
			wantErr(t, "the second root again", deliver(s, sending(again, 5)), ErrRefused)
			wantErr(t, "the first root", deliver(s, sending(p, 5)), ErrRefused)
			wantErr(t, "the position", s.Verify(new(Claims), 5, p.Chunk(5)), ErrRefused)
			wantErr(t, "an old chunk", s.Reply(new(Reply), 8, p.Chunk(8), MaxPayload), ErrUnproven)
			wantErr(t, "a retired root", deliver(s, sending(p, 8)), ErrRefused)
			wantErr(t, "a fresh root", deliver(s, sending(again, next)), nil)
			publish(t, again, first, 5)
			wantErr(t, "a third root", deliver(s, sending(again, 5)), ErrRefused)
			wantErr(t, "the fresh root still", deliver(s, sending(again, next+1)), nil)
		}
	})
}

func TestTheUnsignedTimeNearestToNowIsKept(t *testing.T) {
	p := liveSource(true, 8)
	publish(t, p, 0, 1)
	s, now := newSwarm(p.Params()), uint64(time.Now().UnixMicro())
	for _, claimed := range []uint64{1, now, 2, math.MaxUint64, 2 * now} {
		messages := sending(p, 0)
		messages[1].Time = claimed
		wantErr(t, "deliver", deliver(s, messages), nil)
	}
	var r Reply
	wantErr(t, "Reply", s.Reply(&r, 0, p.Chunk(0), MaxPayload), nil)
	if got := standsAlone(t, p.Params(), &r, 0, p.Chunk(0), MaxPayload)[1]; got.Time != now {
		t.Errorf("time %d, want %d", got.Time, now)
	}
}

func TestOfferChecksShapes(t *testing.T) {
	eachDialect(t, func(t *testing.T, p *Publisher, s *Swarm) {
		messages := sending(p, 0)
		root, signed := messages[0], messages[1]
		root.Range = Range{1, 2}
		wantErr(t, "a range that is no node", s.Offer(new(Claims), root), ErrCorrupt)
		root.Range = Range{0, 2*maxGroupSize - 1}
		signed.Range = root.Range
		wantErr(t, "a huge group", deliver(s, []Message{root, signed}), ErrRefused)
		root.Body = bytes.Repeat(root.Body, 2)
		wantErr(t, "a long hash", s.Offer(new(Claims), root), ErrCorrupt)
	})
}
