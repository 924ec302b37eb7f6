package ppspp

import (
	"bytes"
	"crypto"
	"reflect"
	"testing"
)

func TestHelloWithEveryOption(t *testing.T) {
	wire := unhex("00 01020304 0002 0101 020002aabb 0303 0402 050d 0604 070000000100000002 0802ffc0 0900000200 ff")
	want := Hello{
		Channel: 0x01020304, Has: OptUnknown - 1, Version: 2, MinVersion: 1, SwarmID: []byte{0xaa, 0xbb},
		Method: 3, HashFunction: 2, Algorithm: 13, Addressing: 4, DiscardWindow: 1<<32 + 2,
		Supported: []byte{0xff, 0xc0}, ChunkSize: 512,
	}
	if got := must(ParseHello(datagram(wire))); !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v", got)
	}
	if got := want.Append(nil); !bytes.Equal(got, wire) {
		t.Errorf("wrote %x", got)
	}
	for size := range wire {
		_, err := ParseHello(datagram(wire[:size]))
		wantErr(t, "a cut handshake", err, ErrNotHandshake)
	}
}

func TestParseHelloTellsHandshakesFromNoise(t *testing.T) {
	for wire, want := range map[string]error{
		"00 00000000":                         nil,
		"00 00000000 ff":                      nil,
		"00 00000000 0001 ff":                 nil,
		"00 00000009 0001 0a05 ff":            errUnknownOption,
		"00 00000009 ff":                      ErrNotHandshake,
		"00 00000009 0a05 ff":                 ErrNotHandshake,
		"00 00000009 0001 0303 0303 ff":       ErrNotHandshake,
		"00 00000009 0001 0700000001 0604 ff": ErrNotHandshake,
		"00 00000000 0000 0000":               ErrNotHandshake,
		"03 00000009 0001 ff":                 ErrNotHandshake,
	} {
		h, err := ParseHello(datagram(unhex(wire)))
		wantErr(t, wire, err, want)
		if h.has(OptUnknown) && h.Channel != 9 {
			t.Errorf("%s: channel %d", wire, h.Channel)
		}
	}
}

func rsaSwarmID(bits int) []byte {
	return append([]byte{RSASHA256, 1, 3}, bytes.Repeat([]byte{0xff}, bits/8)...)
}

func TestNegotiateRefuses(t *testing.T) {
	p := liveSource(false, 2)
	type change func(open, answer *Hello)
	both := func(edit func(*Hello)) change { return func(o, a *Hello) { edit(o); edit(a) } }
	withID := func(id []byte) change { return both(func(h *Hello) { h.SwarmID, h.Algorithm = id, id[0] }) }
	for name, c := range map[string]struct {
		change change
		want   error
	}{
		"unknown option":     {func(_, a *Hello) { a.Has |= OptUnknown }, RefuseUnknownOption},
		"version 2":          {both(func(h *Hello) { h.Version = 2 }), RefuseVersion},
		"versions 1 to 2":    {func(o, _ *Hello) { o.Version = 2 }, nil},
		"no integrity":       {both(func(h *Hello) { h.Method = MethodNone }), RefuseMethod},
		"sign all":           {both(func(h *Hello) { h.Method = MethodSignAll }), RefuseMethod},
		"Ed25519":            {withID([]byte{15, 1}), RefuseAlgorithm},
		"short RSA key":      {withID(rsaSwarmID(1016)), RefuseAlgorithm},
		"longest RSA key":    {withID(rsaSwarmID(4096)), nil},
		"long RSA key":       {withID(rsaSwarmID(4104)), RefuseAlgorithm},
		"cut RSA key":        {withID([]byte{RSASHA1, 0, 1, 0, 1}), RefuseSwarmID},
		"point off curve":    {func(o, _ *Hello) { o.SwarmID[9] ^= 1 }, RefuseSwarmID},
		"no swarm id":        {func(o, _ *Hello) { o.SwarmID = nil }, RefuseSwarmID},
		"key as a file's id": {both(func(h *Hello) { h.Method = MethodMerkle }), RefuseSwarmID},
		"hash function":      {both(func(h *Hello) { h.HashFunction = 5 }), RefuseHashFunction},
		"byte ranges":        {both(func(h *Hello) { h.Addressing = Bytes64 }), RefuseAddressing},
		"addressing 5":       {both(func(h *Hello) { h.Addressing = 5 }), RefuseAddressing},
		"largest chunk":      {both(func(h *Hello) { h.ChunkSize = 1431 }), nil},
		"large chunk":        {both(func(h *Hello) { h.ChunkSize = 1432 }), RefuseChunkSize},
		"variable chunks":    {both(func(h *Hello) { h.ChunkSize = 1<<32 - 1 }), RefuseChunkSize},
		"chunk of 2 hashes":  {both(func(h *Hello) { h.ChunkSize = 64 }), RefuseChunkSize},
		"no CANCEL":          {func(_, a *Hello) { a.Has, a.Supported = a.Has|OptSupported, []byte{0xff, 0xbf} }, RefuseNoCancel},
		"short bitmap":       {func(_, a *Hello) { a.Has, a.Supported = a.Has|OptSupported, []byte{0xff} }, RefuseNoCancel},
		"CANCEL":             {func(_, a *Hello) { a.Has, a.Supported = a.Has|OptSupported, []byte{0, 0x40} }, nil},
		"two addressings":    {func(_, a *Hello) { a.Addressing = Chunks64 }, RefuseMismatch},
		"two algorithms":     {func(_, a *Hello) { a.Algorithm = ECDSAP384 }, RefuseMismatch},
		"two swarms":         {func(_, a *Hello) { a.Has, a.SwarmID = a.Has|OptSwarmID, []byte{1} }, RefuseMismatch},
		"two dialects":       {func(_, a *Hello) { a.Has &^= OptChunkSize | OptHashFunction }, RefuseMismatch},
	} {
		open, answer := p.Hello(1, true), p.Hello(2, false)
		c.change(&open, &answer)
		_, err := Negotiate(open, answer)
		wantErr(t, name, err, c.want)
	}
}

func TestNegotiateDefaults(t *testing.T) {
	p := liveSource(false, 2)
	open, answer := p.Hello(1, true), p.Hello(2, false)
	open.Has &^= OptHashFunction | OptAddressing | OptAlgorithm | OptMethod
	answer.DiscardWindow = 99
	if got := must(Negotiate(open, answer)); got != p.Params() || got.Hash != crypto.SHA256 || got.RootOnly {
		t.Errorf("with the RFC's defaults: %+v", got)
	}
	answer.Has &^= OptChunkSize
	if got := must(Negotiate(open, answer)); got != p.Params() {
		t.Errorf("with option 9 at one end: %+v", got)
	}
	open.Has &^= OptChunkSize
	answer.Has &^= OptHashFunction
	if got := must(Negotiate(open, answer)); got.Hash != crypto.SHA1 || !got.RootOnly || got.Format != (Format{Chunks32, 20, 64, 1024}) {
		t.Errorf("with libswift's defaults: %+v", got)
	}
}
