package ppspp

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/sha256"
	"fmt"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

var servedAddressing = []uint8{Bins32, Chunks32, Bins64, Chunks64}

// relay passes chunks in the given order through a pool, each with only the
// hashes that a viewer would lack, and checks the replies that come out.
func relay(t testing.TB, p *Publisher, numbers []uint64) {
	t.Helper()
	open := must(ParseHello(datagram(p.Hello(1, true).Append(nil))))
	answer := must(ParseHello(datagram(p.Hello(2, false).Append(nil))))
	params := must(Negotiate(open, answer))
	if params != p.Params() {
		t.Fatalf("negotiated %+v, want %+v", params, p.Params())
	}
	s, c := newSwarm(params), new(Claims)
	var sent, got Reply
	for i, number := range numbers {
		hasAny := func(r Range) bool { return slices.ContainsFunc(numbers[:i], r.Contains) }
		wantErr(t, "Publisher.Reply", p.Reply(&sent, number, hasAny, MaxPayload), nil)
		for _, part := range sent.Parts {
			wantErr(t, "feed", feed(s, c, must(Parse(nil, datagram(part), params.Format))), nil)
		}
		if c.buffer != nil {
			t.Fatalf("chunk %d leaves claims behind: %v", number, c.buffer.list())
		}
		wantErr(t, "Swarm.Reply", s.Reply(&got, number, p.Chunk(number), MaxPayload), nil)
		wantErr(t, "Publisher.Reply", p.Reply(&sent, number, nil, MaxPayload), nil)
		if !reflect.DeepEqual(got.Parts, sent.Parts) {
			t.Fatalf("chunk %d: the pool's reply is not the source's", number)
		}
		standsAlone(t, params, &got, number, p.Chunk(number), MaxPayload)
	}
}

func shuffled(first uint64, count int) (numbers []uint64) {
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(count) {
		numbers = append(numbers, first+uint64(i))
	}
	return numbers
}

func TestLiveRoundTrips(t *testing.T) {
	for _, algorithm := range []uint8{RSASHA1, RSASHA256, ECDSAP256, ECDSAP384} {
		for _, libswift := range []bool{false, true} {
			for _, addressing := range servedAddressing {
				t.Run(fmt.Sprint(algorithm, libswift, addressing), func(t *testing.T) {
					p := must(NewLive(LiveConfig{Algorithm: algorithm, Libswift: libswift, GroupSize: 4, Addressing: addressing}))
					last := p.Params().Format.lastChunk() - 3
					publish(t, p, 0, 1)
					publish(t, p, last, 2)
					relay(t, p, append(shuffled(last, 4), shuffled(0, 4)...))
				})
			}
		}
	}
}

func TestEveryHashAndGroupSize(t *testing.T) {
	for i, size := range []int{1, 2, 64, 1024, maxGroupSize} {
		p := must(NewLive(LiveConfig{Hash: hashFunctions[i], GroupSize: size, Addressing: Chunks64, ChunkSize: 200}))
		publish(t, p, maxGroupSize, 1)
		relay(t, p, shuffled(maxGroupSize, size)[:min(size, 64)])
	}
}

func TestFileRoundTrips(t *testing.T) {
	seedProperties(t)
	rapid.Check(t, func(rt *rapid.T) {
		cfg := StaticConfig{
			Libswift:   rapid.Bool().Draw(rt, "libswift"),
			Addressing: rapid.SampledFrom(servedAddressing).Draw(rt, "addressing"),
			Hash:       rapid.SampledFrom(hashFunctions[:]).Draw(rt, "hash"),
		}
		whole := rapid.IntRange(0, 140).Draw(rt, "whole chunks")
		tail := rapid.SampledFrom([]int{1, 333, 1023, 1024}).Draw(rt, "tail")
		p := must(NewStatic(randomBytes(1, whole*1024+tail), cfg))
		relay(t, p, shuffled(0, whole+1))
	})
}

// The round trips would not notice a mistake that both sides share.
func TestTheRFCSignatureFromFirstPrinciples(t *testing.T) {
	p := liveSource(false, 2)
	publish(t, p, 6, 1)
	left, right := sha256.Sum256(p.Chunk(6)), sha256.Sum256(p.Chunk(7))
	top := sha256.Sum256(append(left[:], right[:]...))
	signed := sha256.Sum256(append(unhex("00000006 00000007 00000000000003ee"), top[:]...))
	sig := p.Proof(nil, 6, nil)[1].Body
	if !ecdsa.Verify(&p.key.ecdsa.PublicKey, signed[:], new(big.Int).SetBytes(sig[:32]), new(big.Int).SetBytes(sig[32:])) {
		t.Error("the signature is not over spec, time and root")
	}
}

func TestLongRepliesSplit(t *testing.T) {
	p := must(NewLive(LiveConfig{Hash: crypto.SHA512, GroupSize: 256, Addressing: Chunks64, ChunkSize: 200}))
	publish(t, p, 0, 1)
	s, sizes := newSwarm(p.Params()), map[int]bool{}
	wantErr(t, "deliver", deliver(s, sending(p, 9)), nil)
	var r Reply
	for limit := 1100; limit > 0; limit -= 11 {
		if err := s.Reply(&r, 9, p.Chunk(9), limit); err != nil {
			wantErr(t, "a small limit", err, errTooLarge)
		} else {
			standsAlone(t, p.Params(), &r, 9, p.Chunk(9), limit)
		}
		sizes[len(r.Parts)] = true
	}
	if want := map[int]bool{0: true, 1: true, 2: true, 3: true, 4: true}; !reflect.DeepEqual(sizes, want) {
		t.Errorf("numbers of parts: %v", sizes)
	}
}

func TestPackKeepsASignatureWithItsRoot(t *testing.T) {
	f, hash := Format{Chunks32, 20, 64, 50}, make([]byte, 20)
	messages := []Message{
		{Type: Integrity, Body: hash}, {Type: Integrity, Body: hash},
		{Type: SignedIntegrity, Body: make([]byte, 64)}, {Type: Data, Body: make([]byte, 50)},
	}
	var r Reply
	wantErr(t, "pack", f.pack(&r, messages, 120), nil)
	if len(r.Parts) != 3 || len(r.Parts[1]) != 29+81 {
		t.Errorf("parts: %x", r.Parts)
	}
}

func TestPublisherRefusesAndForgets(t *testing.T) {
	for _, cfg := range []LiveConfig{
		{GroupSize: 3}, {GroupSize: 2 * maxGroupSize}, {Algorithm: 1}, {Hash: crypto.MD5},
		{Addressing: Bytes64}, {ChunkSize: 2000}, {Libswift: true, ChunkSize: 512},
	} {
		if _, err := NewLive(cfg); err == nil {
			t.Errorf("%+v is accepted", cfg)
		}
	}
	p, chunk := liveSource(true, 2), randomBytes(1, 1024)
	if p.AddGroup(1, [][]byte{chunk, chunk}, 0) == nil || p.AddGroup(0, [][]byte{chunk, chunk[1:]}, 0) == nil {
		t.Error("a crooked group is accepted")
	}
	publish(t, p, 2, 1)
	publish(t, p, 0, 2)
	p.Forget(3)
	if p.Chunk(1) != nil || !bytes.Equal(p.Chunk(2), chunk) {
		t.Error("Forget(3) has to drop group 0-1 alone")
	}
}
