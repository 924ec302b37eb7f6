package ppspp

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

const testPoolBytes = 8 << 20

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantErr(t testing.TB, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func randomBytes(seed byte, size int) []byte {
	b := make([]byte, size)
	must(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

func datagram(payload []byte) []byte { return append([]byte{0, 0, 0, 7}, payload...) }

// publish adds a group whose content depends on the seed alone.
func publish(t testing.TB, p *Publisher, first uint64, seed byte) {
	t.Helper()
	size := p.Params().Format.ChunkSize
	chunks := slices.Collect(slices.Chunk(randomBytes(seed, p.GroupSize()*size), size))
	wantErr(t, "AddGroup", p.AddGroup(first, chunks, 1000+first), nil)
}

func liveSource(libswift bool, groupSize int) *Publisher {
	return must(NewLive(LiveConfig{Libswift: libswift, GroupSize: groupSize, Addressing: Chunks32}))
}

func newSwarm(params Params) *Swarm { return must(NewPool(testPoolBytes).Swarm(params)) }

// sending returns a chunk's whole proof and its DATA, as copies that a test may alter.
func sending(p *Publisher, number uint64) []Message {
	messages := append(p.Proof(nil, number, nil), Message{Type: Data, Range: Range{number, number}, Body: p.Chunk(number)})
	for i := range messages {
		messages[i].Body = bytes.Clone(messages[i].Body)
	}
	return messages
}

// moved returns the messages as a peer would replay them further on.
func moved(messages []Message, by uint64) []Message {
	for i := range messages {
		messages[i].Range = Range{messages[i].Range.First + by, messages[i].Range.Last + by}
	}
	return messages
}

// feed hands messages to a swarm as the engine does, and returns the first error.
func feed(s *Swarm, c *Claims, messages []Message) (first error) {
	for _, m := range messages {
		err := s.Offer(c, m)
		if m.Type == Data {
			err = s.Verify(c, m.Range.First, m.Body)
		}
		if first == nil {
			first = err
		}
	}
	return first
}

// deliver feeds messages on a new flow.
func deliver(s *Swarm, messages []Message) error { return feed(s, new(Claims), messages) }

// standsAlone checks that a reply is well laid out and proves its chunk to a
// receiver that knows nothing. It returns the reply's messages.
func standsAlone(t testing.TB, params Params, r *Reply, number uint64, content []byte, maxPayload int) []Message {
	t.Helper()
	var messages []Message
	for _, part := range r.Parts {
		if len(part)+ChannelIDSize > maxPayload || Type(part[0]) == SignedIntegrity {
			t.Fatalf("chunk %d: a part of %d bytes starts with %v", number, len(part), Type(part[0]))
		}
		messages = must(Parse(messages, datagram(part), params.Format))
	}
	data, last := messages[len(messages)-1], r.Parts[len(r.Parts)-1]
	if data.Type != Data || data.Range != (Range{number, number}) || data.Time != 0 || !bytes.Equal(data.Body, content) {
		t.Fatalf("chunk %d: the reply ends in %v %v, time %d", number, data.Type, data.Range, data.Time)
	}
	if want := len(last) - len(content) - timeSize; r.TimeOffset != want {
		t.Fatalf("chunk %d: TimeOffset is %d, want %d", number, r.TimeOffset, want)
	}
	wantErr(t, "the reply in a fresh pool", deliver(newSwarm(params), messages), nil)
	return messages
}
