package ppspp

import (
	"encoding/binary"
	"errors"
	"runtime"
	"testing"
	"unsafe"
)

func heapBytes() int {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// stream delivers the first chunk of each of so many new groups.
func stream(t *testing.T, p *Publisher, s *Swarm, from, groups uint64) {
	size := uint64(p.GroupSize())
	chunks, c := make([][]byte, size), new(Claims)
	for first := from * size; first < (from+groups)*size; first += size {
		chunk := binary.BigEndian.AppendUint64(make([]byte, p.params.Format.ChunkSize-8), first)
		for i := range chunks {
			chunks[i] = chunk
		}
		wantErr(t, "AddGroup", p.AddGroup(first, chunks, 0), nil)
		wantErr(t, "feed", feed(s, c, sending(p, first)), nil)
		p.Forget(first + size)
	}
}

func TestThePoolStaysWithinItsLimit(t *testing.T) {
	const limit = 512 << 10
	p := must(NewLive(LiveConfig{Addressing: Chunks32, ChunkSize: 128}))
	flows := make([]Claims, 1000)
	before := heapBytes()
	pool := NewPool(limit)
	s := must(pool.Swarm(p.Params()))
	for i := range uint64(100 * len(flows)) {
		wantErr(t, "Offer", s.Offer(&flows[i/100], Message{Type: Integrity, Range: Range{i, i}, Body: make([]byte, 32)}), nil)
	}
	stream(t, p, s, 0, 3000)
	heap := heapBytes() - before
	t.Logf("limit %d, counted %d, on the heap %d", limit, pool.Used(), heap)
	if pool.Used() > limit || pool.Used() < limit*9/10 || heap > limit {
		t.Error("a full pool has to fill its limit and no more")
	}
	runtime.KeepAlive(flows)
	s.Close()
	if pool.rootBytes.used != 0 || len(pool.seen)+len(pool.placed) != 0 {
		t.Errorf("a closed swarm leaves %d bytes of roots", pool.rootBytes.used)
	}
}

func TestRootsOutliveTreesAndOtherSwarmsFloods(t *testing.T) {
	pool, p, flood := NewPool(0), liveSource(true, 32), liveSource(true, 2)
	s := must(pool.Swarm(p.Params()))
	publish(t, p, 1<<20, 1)
	wantErr(t, "the first group", deliver(s, sending(p, 1<<20)), nil)
	stream(t, p.Restart(32), s, 0, 100)
	stream(t, flood, must(pool.Swarm(flood.Params())), 0, 500)
	wantErr(t, "an evicted tree", s.Reply(new(Reply), 1<<20, p.Chunk(1<<20), MaxPayload), ErrUnproven)
	wantErr(t, "a replay of its root", deliver(s, moved(sending(p, 1<<20), 32)), ErrRefused)
	wantErr(t, "its siblings alone", deliver(s, sending(p, 1<<20)[2:]), nil)
}

func TestAFileLargerThanThePoolStreamsThrough(t *testing.T) {
	const chunks = 5000
	p := must(NewStatic(randomBytes(1, chunks*128), StaticConfig{Addressing: Bins32, ChunkSize: 128}))
	s, c := must(NewPool(0).Swarm(p.Params())), new(Claims)
	var r Reply
	for number := range uint64(chunks) {
		proof := p.Proof(nil, number, func(r Range) bool { return r.First < number })
		wantErr(t, "proof", feed(s, c, proof), nil)
		wantErr(t, "Verify", s.Verify(c, number, p.Chunk(number)), nil)
		wantErr(t, "Reply", s.Reply(&r, number, p.Chunk(number), MaxPayload), nil)
	}
	wantErr(t, "the evicted start", s.Reply(&r, 0, p.Chunk(0), MaxPayload), ErrUnproven)
}

func TestClaimsAreOnLoan(t *testing.T) {
	if size := unsafe.Sizeof(Claims{}); size > 64 {
		t.Errorf("an idle flow takes %d bytes", size)
	}
	p := file(4 * 1024)
	s, flows := must(NewPool(0).Swarm(p.Params())), make([]Claims, 20)
	for i := range flows {
		wantErr(t, "proof", feed(s, &flows[i], p.Proof(nil, 0, nil)), nil)
	}
	wantErr(t, "the longest idle flow", s.Verify(&flows[0], 0, p.Chunk(0)), ErrUnproven)
	wantErr(t, "the latest flow", s.Verify(&flows[19], 0, p.Chunk(0)), nil)
	wantErr(t, "the idle flow again", feed(s, &flows[0], sending(p, 3)), nil)
}

func TestSwarmsAreSharedAndCounted(t *testing.T) {
	pool, p := NewPool(0), file(1024)
	a, b := must(pool.Swarm(p.Params())), must(pool.Swarm(p.Params()))
	wantErr(t, "deliver", deliver(a, sending(p, 0)), nil)
	a.Close()
	wantErr(t, "the other user", b.Verify(new(Claims), 0, p.Chunk(0)), nil)
	b.Close()
	wantErr(t, "a closed swarm", b.Verify(new(Claims), 0, p.Chunk(0)), ErrRefused)
	_, err := pool.Swarm(Params{})
	wantErr(t, "empty Params", err, RefuseHashFunction)
	for size := 1; !errors.Is(err, errPoolFull); size++ {
		if _, err = pool.Swarm(file(size).Params()); pool.Used() > minPoolBytes {
			t.Fatalf("%d swarms take %d bytes", size, pool.Used())
		}
	}
}

func BenchmarkParse(b *testing.B) {
	p := liveSource(true, 32)
	publish(b, p, 0, 1)
	var r Reply
	wantErr(b, "Reply", p.Reply(&r, 5, nil, MaxPayload), nil)
	wire, messages := datagram(r.Parts[0]), make([]Message, 0, 16)
	b.ReportAllocs()
	for b.Loop() {
		must(Parse(messages, wire, p.params.Format))
	}
}

// BenchmarkGroup takes a new group of 32 chunks from its signature to its replies.
func BenchmarkGroup(b *testing.B) {
	p := liveSource(true, 32)
	publish(b, p, 0, 1)
	var proofs [32][]Message
	for i := range uint64(32) {
		proofs[i] = p.Proof(nil, i, func(r Range) bool { return r.First < i })
	}
	pool, c, r := NewPool(testPoolBytes), new(Claims), new(Reply)
	b.ReportAllocs()
	for b.Loop() {
		s := must(pool.Swarm(p.Params()))
		for i := range uint64(32) {
			if err := errors.Join(feed(s, c, proofs[i]), s.Verify(c, i, p.Chunk(i)), s.Reply(r, i, p.Chunk(i), MaxPayload)); err != nil {
				b.Fatal(err)
			}
		}
		s.Close()
	}
}
