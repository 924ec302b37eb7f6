package ppspp

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add(unhex("00000001 03 0000000000000000 02 0000000000000000 00000000000000c5 08 000000180000001b"), uint8(Chunks32), uint8(4))
	f.Add(unhex("00000001 01 00000001 0000000000000000 0102030405060708 0d 0001 30 00 00000000 ff"), uint8(Bins32), uint8(4))
	f.Add(unhex("00000001 01 0000000000000004 0000000000000005 0000000000000009 aabb 06"), uint8(Bytes64), uint8(4))
	f.Fuzz(func(t *testing.T, wire []byte, addressing, chunkSize uint8) {
		format := Format{addressing, 3, 5, int(chunkSize)}
		messages, err := Parse(nil, wire, format)
		LooksLikeRequest(wire)
		var read []byte
		for _, m := range messages {
			read = append(read, m.Raw...)
			if got := format.Append(nil, m); addressing != Bytes64 && !bytes.Equal(got, m.Raw) {
				t.Fatalf("%x is written back as %x", m.Raw, got)
			}
		}
		body := wire[min(len(wire), ChannelIDSize):]
		if !bytes.HasPrefix(body, read) || err == nil && len(read) != len(body) {
			t.Fatalf("read %x of %x with error %v", read, body, err)
		}
	})
}

func FuzzParseHello(f *testing.F) {
	rsa := must(NewLive(LiveConfig{Algorithm: RSASHA1, Addressing: Bins64}))
	for _, p := range []*Publisher{liveSource(true, 2), rsa, file(1)} {
		f.Add(datagram(p.Hello(1, true).Append(nil)), datagram(p.Hello(2, false).Append(nil)))
	}
	f.Fuzz(func(t *testing.T, opening, answering []byte) {
		open, err := ParseHello(opening)
		if err == nil && !reflect.DeepEqual(must(ParseHello(datagram(open.Append(nil)))), open) {
			t.Fatalf("%+v changes when written and read", open)
		}
		answer, _ := ParseHello(answering)
		params, err := Negotiate(open, answer)
		if err == nil {
			newSwarm(params)
		} else if !errors.As(err, new(Refusal)) {
			t.Fatalf("%v is no Refusal", err)
		}
	})
}

// FuzzVerify sends two datagrams down one flow. Whatever verifies has to be the
// source's chunk, and its reply has to stand alone.
func FuzzVerify(f *testing.F) {
	live := must(NewLive(LiveConfig{GroupSize: 64, Addressing: Chunks32, ChunkSize: 80}))
	publish(f, live, 0, 1)
	static := must(NewStatic(randomBytes(1, 37*80+5), StaticConfig{Addressing: Bins64, ChunkSize: 80}))
	sources := map[bool]*Publisher{true: live, false: static}
	for isLive, p := range sources {
		var a, b Reply
		wantErr(f, "seed", errors.Join(p.Reply(&a, 5, nil, MaxPayload), p.Reply(&b, 37, nil, MaxPayload)), nil)
		f.Add(isLive, a.Parts[0], b.Parts[0])
	}
	f.Fuzz(func(t *testing.T, isLive bool, first, second []byte) {
		p := sources[isLive]
		s, c := newSwarm(p.Params()), new(Claims)
		messages, _ := Parse(nil, datagram(first), p.params.Format)
		messages, _ = Parse(messages, datagram(second), p.params.Format)
		for _, m := range messages {
			if feed(s, c, []Message{m}) != nil || m.Type != Data {
				continue
			}
			if !bytes.Equal(m.Body, p.Chunk(m.Range.First)) {
				t.Fatalf("a false chunk %d verifies", m.Range.First)
			}
			var r Reply
			wantErr(t, "Reply", s.Reply(&r, m.Range.First, m.Body, MaxPayload), nil)
			standsAlone(t, p.Params(), &r, m.Range.First, m.Body, MaxPayload)
		}
	})
}
