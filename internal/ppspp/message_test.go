package ppspp

import (
	"bytes"
	"encoding/hex"
	"flag"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func seedProperties(t *testing.T) {
	if f := flag.Lookup("rapid.seed"); f.Value.String() == "0" {
		wantErr(t, "seed", f.Value.Set("7574"), nil)
	}
}

func TestMessagesOnTheWire(t *testing.T) {
	for _, c := range []struct {
		addressing uint8
		wire       string
		want       Message
	}{
		{Bins32, "08 00000004", Message{Type: Request, Range: Range{2, 2}}},
		{Bins32, "03 7fffffff", Message{Type: Have, Range: Range{0, 1<<31 - 1}}},
		{Bins64, "09 000000000000000b", Message{Type: Cancel, Range: Range{4, 7}}},
		{Bins64, "03 7fffffffffffffff", Message{Type: Have, Range: Range{0, 1<<63 - 1}}},
		{Bytes64, "08 0000000000000004 000000000000000b", Message{Type: Request, Range: Range{1, 2}}},
		{Bytes64, "01 0000000000000004 0000000000000005 0000000000000009 aabb", Message{Data, Range{1, 1}, 9, unhex("aabb"), nil}},
		{Chunks64, "08 0000000100000000 0000000100000002", Message{Type: Request, Range: Range{1 << 32, 1<<32 + 2}}},
		{Chunks32, "01 00000001 00000002 0000000000000009 0102030405", Message{Data, Range{1, 2}, 9, unhex("0102030405"), nil}},
		{Chunks32, "02 00000001 00000001 00000000000000c5", Message{Type: Ack, Range: Range{1, 1}, Time: 197}},
		{Chunks32, "04 00000000 00000003 aabb", Message{Integrity, Range{0, 3}, 0, unhex("aabb"), nil}},
		{Chunks32, "07 00000000 00000003 0000000000000009 aabbcc", Message{SignedIntegrity, Range{0, 3}, 9, unhex("aabbcc"), nil}},
		{Chunks32, "00 00000000 ff", Message{Type: Handshake, Body: unhex("00000000ff")}},
		{Chunks32, "05 7f000001 1b58", Message{Type: PexResV4, Body: unhex("7f0000011b58")}},
		{Chunks32, "06", Message{Type: PexReq}},
		{Chunks32, "0a", Message{Type: Choke}},
		{Chunks32, "0b", Message{Type: Unchoke}},
		{Chunks32, "0c" + strings.Repeat("11", 18), Message{Type: PexResV6, Body: bytes.Repeat([]byte{0x11}, 18)}},
		{Chunks32, "0d 0002 3082", Message{Type: PexResCert, Body: unhex("3082")}},
	} {
		f, wire := Format{c.addressing, 2, 3, 4}, unhex(c.wire)
		if got := f.Append(nil, c.want); !bytes.Equal(got, wire) {
			t.Errorf("%s is written as %x", c.wire, got)
		}
		c.want.Raw, c.want.Body = wire, append([]byte{}, c.want.Body...)
		if got, err := Parse(nil, datagram(wire), f); err != nil || !reflect.DeepEqual(got, []Message{c.want}) {
			t.Errorf("%s reads as %+v, %v", c.wire, got, err)
		}
	}
}

func TestParseKeepsWhatCameBeforeAnError(t *testing.T) {
	const data = "01 00000001 00000002 0000000000000000 0102030405060708"
	for wire, want := range map[string]error{
		"0e":                   errUnknownType,
		"08 00000001 000000":   errTruncated,
		"08 00000002 00000001": errBadRange,
		"0d 0003 3082":         errTruncated,
		"00 00000001 0001 0a":  errUnknownOption,
		"01 00000001 00000002 0000000000000000 01020304": errTruncated,
		"01 00000001 00000001 0000000000000000":          errTruncated,
		"07 00000000 00000001 0000000000000000 01":       errBadFormat,
	} {
		got, err := Parse(nil, datagram(unhex(data+"0a"+wire)), Format{Chunks32, 20, 0, 4})
		wantErr(t, wire, err, want)
		if len(got) != 2 || len(got[0].Body) != 8 || got[1].Type != Choke {
			t.Errorf("before %s: %+v", wire, got)
		}
	}
}

func TestAppendRangeCoversTheRangeExactly(t *testing.T) {
	seedProperties(t)
	rapid.Check(t, func(t *rapid.T) {
		f := Format{Addressing: rapid.SampledFrom([]uint8{Bins32, Chunks32, Bins64, Chunks64}).Draw(t, "addressing")}
		first := rapid.Uint64Max(f.lastChunk()).Draw(t, "first")
		last := rapid.Uint64Range(first, f.lastChunk()).Draw(t, "last")
		next := first
		for _, m := range must(Parse(nil, datagram(f.AppendRange(nil, Cancel, Range{first, last})), f)) {
			if m.Type != Cancel || m.Range.First != next {
				t.Fatalf("%v %v follows chunk %d", m.Type, m.Range, next-1)
			}
			next = m.Range.Last + 1
		}
		if next != last+1 {
			t.Fatalf("the messages end at %d", next-1)
		}
	})
}

func TestLooksLikeRequest(t *testing.T) {
	for wire, want := range map[string]bool{
		"bb43dfb9 03 0000000000000000 02 0000000000000000 00000000000000c5 08 000000180000001b": true,
		"bb43dfb9 08 000000180000001b 06": true,
		"00000000 08 000000180000001b":    false,
		"bb43dfb9 03 000000180000001b":    false,
		"bb43dfb9 08 0000001870000000":    false,
		"bb43dfb9 08 000000180000001b 03": false,
		"bb43dfb9":                        false,
		"bb":                              false,
	} {
		if got := LooksLikeRequest(unhex(wire)); got != want {
			t.Errorf("%s: %v", wire, got)
		}
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	p := liveSource(true, 32)
	publish(t, p, 0, 1)
	var r Reply
	wantErr(t, "Reply", p.Reply(&r, 5, nil, MaxPayload), nil)
	wire, opening := datagram(r.Parts[0]), datagram(p.Hello(1, true).Append(nil))
	s, c, messages := newSwarm(p.Params()), new(Claims), make([]Message, 0, 16)
	allocs := testing.AllocsPerRun(20, func() {
		must(Parse(messages, opening, s.params.Format))
		wantErr(t, "feed", feed(s, c, must(Parse(messages, wire, s.params.Format))), nil)
		wantErr(t, "Reply", s.Reply(&r, 5, p.Chunk(5), MaxPayload), nil)
	})
	if allocs != 0 {
		t.Errorf("%v allocations for a chunk of a known group", allocs)
	}
}
