package ppspp

import (
	"slices"
	"testing"
)

func file(size int) *Publisher {
	return must(NewStatic(randomBytes(1, size), StaticConfig{Addressing: Chunks32}))
}

func idAsPeak(p *Publisher, last uint64) Message {
	return Message{Type: Integrity, Range: Range{0, last}, Body: []byte(p.Params().SwarmID)}
}

// padded proves chunk 0 of a file of three chunks as if it had four.
func padded(p *Publisher) []Message {
	honest := sending(p, 0)
	last, zeros := digestOf(honest[1].Body), digest{}
	right := parentHash(p.params.Hash, node{2, 0}, &last, &zeros)
	return append([]Message{idAsPeak(p, 3), {Type: Integrity, Range: Range{2, 3}, Body: right[:32]}}, honest[2:]...)
}

func TestFileTamperingIsCaughtAndBlocksNothing(t *testing.T) {
	p := file(13 * 1024)
	for i := range sending(p, 5) {
		s, c, bad := newSwarm(p.Params()), new(Claims), sending(p, 5)
		bad[i].Body[3] ^= 1
		if feed(s, c, bad) == nil || s.chunks != 0 {
			t.Fatalf("message %d was wrong, yet the peaks are trusted", i)
		}
		good := sending(p, 5)
		wantErr(t, "the one message put right", feed(s, c, []Message{good[i], good[len(good)-1]}), nil)
	}
}

func TestPeaksCountOnlyOnceAChunkVerifies(t *testing.T) {
	p := file(3 * 1024)
	s, c := newSwarm(p.Params()), new(Claims)
	lie := []Message{idAsPeak(p, 0), idAsPeak(p, 7)}
	wantErr(t, "a false peak", feed(s, c, lie), nil)
	wantErr(t, "a chunk under it", s.Verify(c, 0, p.Chunk(0)), ErrCorrupt)
	wantErr(t, "the true peaks", feed(s, c, sending(p, 2)), nil)
	wantErr(t, "a chunk past the end", s.Verify(new(Claims), 3, p.Chunk(0)), ErrCorrupt)
	wantErr(t, "a signature", s.Offer(c, Message{Type: SignedIntegrity}), ErrCorrupt)
	wantErr(t, "an empty leaf", s.Offer(c, Message{Type: Integrity, Range: Range{3, 3}, Body: make([]byte, 32)}), ErrCorrupt)
}

func TestOfTwoLengthsTheShorterWins(t *testing.T) {
	p := file(2*1024 + 9)
	for _, order := range [][2][]Message{{padded(p), sending(p, 0)}, {sending(p, 0), padded(p)}} {
		s := newSwarm(p.Params())
		wantErr(t, "the first length", deliver(s, order[0]), nil)
		wantErr(t, "the second length", deliver(s, order[1]), ErrConflict)
		wantErr(t, "the lie again", deliver(s, padded(p)), nil)
		wantErr(t, "the short last chunk", deliver(s, sending(p, 2)), nil)
		var r Reply
		wantErr(t, "Reply", s.Reply(&r, 0, p.Chunk(0), MaxPayload), nil)
		got := standsAlone(t, p.Params(), &r, 0, p.Chunk(0), MaxPayload)
		if !slices.EqualFunc(got, sending(p, 0), func(a, b Message) bool { return a.Range == b.Range }) {
			t.Errorf("the reply has the wrong peaks: %v, %v", got[0].Range, got[1].Range)
		}
	}
}

func TestAFilesInnerNodeIsNoChunk(t *testing.T) {
	p := file(4 * 1024)
	s := newSwarm(p.Params())
	left, right := sending(p, 2)[1].Body, sending(p, 0)[1].Body
	asLast := []Message{idAsPeak(p, 0), {Type: Data, Body: append(left, right...)}}
	wantErr(t, "the root's children as the only chunk", deliver(s, asLast), ErrRefused)
	asFirst := []Message{
		idAsPeak(p, 1), {Type: Integrity, Range: Range{1, 1}, Body: right},
		{Type: Data, Body: append(sending(p, 1)[2].Body, sending(p, 0)[2].Body...)},
	}
	wantErr(t, "two leaves as the first chunk", deliver(s, asFirst), ErrCorrupt)
}
