package multicast

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
)

var senderA, senderB = netip.MustParseAddrPort("192.0.2.1:4000"), netip.MustParseAddrPort("192.0.2.2:4000")

type sink struct {
	mu           sync.Mutex
	data         []byte
	breaks       []int // places in data
	lost, writes int
}

func (s *sink) Title(string) {}
func (s *sink) Break()       { s.do(func() { s.breaks = append(s.breaks, len(s.data)) }) }
func (s *sink) Lost(n int)   { s.do(func() { s.lost += n }) }

func (s *sink) Write(p []byte) (int, error) {
	s.do(func() { s.data, s.writes = append(s.data, p...), s.writes+1 })
	return len(p), nil
}

func (s *sink) do(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
}

// String gives the packets' marks, a bar for each break, and the loss.
func (s *sink) String() string {
	var words []string
	s.do(func() {
		for at := 0; at+mpegts.PacketSize <= len(s.data); at += mpegts.PacketSize {
			if slices.Contains(s.breaks, at) {
				words = append(words, "|")
			}
			words = append(words, strconv.Itoa(int(binary.BigEndian.Uint16(s.data[at+4:]))))
		}
		if s.lost > 0 {
			words = append(words, fmt.Sprintf("lost %d", s.lost))
		}
	})
	return strings.Join(words, " ")
}

func packet(mark int) []byte {
	return append([]byte{syncByte, 1, 0, 0x10, byte(mark >> 8), byte(mark)}, make([]byte, mpegts.PacketSize-6)...)
}

func header(payloadType byte, number int, timestamp, ssrc uint32) []byte {
	h := []byte{0x80, payloadType, byte(number >> 8), byte(number)}
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(h, timestamp), ssrc)
}

func newStream() (*stream, *sink) {
	to := &sink{}
	return &stream{sink: to, out: make([]byte, 0, 1<<16)}, to
}

func TestDatagramsMakeOneStream(t *testing.T) {
	// A number is RTP of that number. Before it, s is another SSRC, t another timestamp base, b another
	// sender, u and v plain UDP of two senders, and f FEC. A duration lets that time pass.
	for name, c := range map[string]struct{ script, want string }{
		"in order":              {"1 2 3", "1 2 3"},
		"overtaken":             {"1 3 4 90ms 2 5", "1 2 3 4 5"},
		"duplicates":            {"1 1 3 3 2 1 2 3 4 4 1s", "1 2 3 4"},
		"lost":                  {"1 4 100ms 5", "1 4 5 lost 2"},
		"too late":              {"1 3 100ms 2 4 1s", "1 3 4 lost 1"},
		"each has its own wait": {"1 3 60ms 5 60ms 4", "1 3 4 5 lost 1"},
		"wrap":                  {"65534 0 65535 65535 2 1", "65534 65535 0 1 2"},
		"an outage":             {"1 2s 1002 1003 100ms", "1 | 1002 1003 lost 1000"},
		"a stray number":        {"1 30000 2 3 40000 1s 4", "1 2 3 4"},
		"restart far off":       {"1 2 40000 40002 40001 500ms 40003", "1 2 | 40000 40001 40002 40003"},
		"restart just behind":   {"7 8 t0 t1 500ms t2", "7 8 | 0 1 2"},
		"restart, all the same": {"0 1 2 3 1s 0 1 50ms 2 3 4", "0 1 2 3 | 0 1 2 3 4"},
		"new SSRC":              {"1 3 s2 s3 500ms s4", "1 3 | 2 3 4 lost 1"},
		"two senders":           {"1 b7 b8 400ms 2 b9 b10 400ms 3 b11", "1 2 3"},
		"two plain senders":     {"u1 v7 v8 400ms u2 v9 v10 500ms v11", "1 2 | 9 10 11"},
		"FEC":                   {"f2 1 f2 f3 2 f4 f5 1s 3", "1 2 3"},
		"from RTP to plain":     {"1 u2 u3 500ms u4 5 6 500ms", "1 | 2 3 4 | 5 6"},
	} {
		s, to := newStream()
		var now time.Duration
		for word := range strings.FieldsSeq(c.script) {
			if wait, err := time.ParseDuration(word); err == nil && wait > 0 {
				now += wait
				s.expire(now)
				continue
			}
			n, _ := strconv.Atoi(strings.TrimLeft(word, "stbuvf"))
			from, head := senderA, header(typeMPEGTS, n, 0, 0)
			switch word[0] {
			case 's':
				head = header(typeMPEGTS, n, 0, 9)
			case 't':
				head = header(typeMPEGTS, n, 1<<30, 0)
			case 'b':
				from = senderB
			case 'u':
				head = nil
			case 'v':
				from, head = senderB, nil
			case 'f':
				head = append(header(firstDynamic, n, 0, 0), make([]byte, 16)...)
			}
			s.take(from, append(head, packet(n)...), now)
		}
		if s.flush(); to.String() != c.want {
			t.Errorf("%s: got %s, want %s", name, to, c.want)
		}
	}
}

func TestOnlyTheMediaIsKept(t *testing.T) {
	with := func(flags byte, number int, parts ...[]byte) []byte {
		h := header(typeMPEGTS, number, 0, 0)
		h[0] |= flags
		return append(h, slices.Concat(parts...)...)
	}
	three, audio := slices.Concat(packet(1), packet(2), packet(3)), tslab.Audio(0, 2)
	video := tslab.Signal{}.Frames(0, 50)
	// A datagram that begins in mid-packet may begin with anything.
	copy(video[1472:], header(typeMPEGTS, 0, 0, 0))
	video[1472+12] = syncByte
	for name, c := range map[string]struct {
		datagrams [][]byte
		want      []byte
	}{
		"CSRCs, an extension and padding": {[][]byte{
			with(2, 1, make([]byte, 8), packet(1)),
			with(0x10, 2, []byte{1, 2, 0, 1, 9, 9, 9, 9}, packet(2)),
			with(0x20, 3, []byte{0, 0, 3}),
			with(0x20, 4, packet(3), []byte{0, 0, 3}),
		}, three},
		"a dynamic type":    {[][]byte{append(header(100, 1, 0, 0), three...)}, three},
		"cut short":         {[][]byte{with(0, 1, three), {}, {0x80}, with(0xf, 2), with(0x10, 2, []byte{0, 0, 9, 9})}, three},
		"RTCP and text":     {[][]byte{header(200, 6, 0, 0), []byte("GET / HTTP/1.1"), three}, three},
		"radio in RTP":      {[][]byte{slices.Concat(header(typeMPEGAudio, 1, 0, 0), make([]byte, audioHeader), audio)}, audio},
		"plain radio":       {[][]byte{audio[:500], audio[500:]}, audio},
		"cut in mid-packet": {slices.Collect(slices.Chunk(video, 1472)), video},
	} {
		s, to := newStream()
		for _, d := range c.datagrams {
			s.take(senderA, d, 0)
		}
		if s.flush(); !bytes.Equal(to.data, c.want) {
			t.Errorf("%s: got %d bytes that are not the %d sent", name, len(to.data), len(c.want))
		}
	}
}

func TestAnyOrderIsMended(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.IntRange(65500, 65535).Draw(t, "first")
		sent := append([]int{0}, rapid.SliceOf(rapid.IntRange(0, 60)).Draw(t, "sent")...)
		s, to := newStream()
		for _, n := range sent {
			s.take(senderA, append(header(typeMPEGTS, first+n, 0, 0), packet(n)...), 0)
		}
		s.expire(reorderWait)
		s.flush()
		var want sink
		slices.Sort(sent)
		for _, n := range slices.Compact(sent) {
			want.data, want.lost = append(want.data, packet(n)...), n-len(want.data)/mpegts.PacketSize
		}
		if to.String() != want.String() || s.waiting() != 0 {
			t.Fatalf("got %s with %d bytes waiting, want %s", to, s.waiting(), &want)
		}
	})
}

func TestQueuesAreBounded(t *testing.T) {
	s, to := newStream()
	s.take(senderA, append(header(typeMPEGTS, 0, 0, 0), packet(0)...), 0)
	const each = 2900
	for _, from := range []netip.AddrPort{senderA, senderB} {
		for n := range each {
			if s.take(from, append(header(typeMPEGTS, 2+n, 0, 0), packet(n)...), 0); s.waiting() > maxQueueBytes {
				t.Fatalf("%d bytes wait", s.waiting())
			}
		}
	}
	if s.flush(); len(to.data) != (1+2*each)*mpegts.PacketSize || to.lost != 1 {
		t.Errorf("got %d bytes, and lost %d", len(to.data), to.lost)
	}
}

func TestAStreamInOrderAllocatesNothing(t *testing.T) {
	s, _ := newStream()
	d, n := slices.Concat(header(typeMPEGTS, 0, 0, 0), packet(0)), uint16(0)
	if allocations := testing.AllocsPerRun(100, func() {
		n++
		binary.BigEndian.PutUint16(d[2:], n)
		s.take(senderA, d, 0)
		s.expire(0)
	}); allocations > 0 || len(s.out) != int(n)*mpegts.PacketSize {
		t.Errorf("%v allocations for each datagram, and %d bytes", allocations, len(s.out))
	}
}

func FuzzStream(f *testing.F) {
	var seed [][]byte
	for _, n := range []int{1, 3, 2, 2, 9000, 9001} {
		seed = append(seed, append(header(typeMPEGTS, n, 0, 0), syncByte, byte(n)))
	}
	f.Add(bytes.Join(append(seed, packet(1), tslab.Audio(0, 1)), []byte("\n\n")))
	f.Fuzz(func(t *testing.T, all []byte) {
		s, to := newStream()
		var now time.Duration
		for d := range bytes.SplitSeq(all, []byte("\n\n")) {
			s.take(senderA, d, now)
			now += time.Duration(len(d)%4) * reorderWait
			s.expire(now)
		}
		s.expire(now + takeoverWait)
		if s.flush(); len(to.data) > len(all) || s.early.bytes != 0 {
			t.Fatalf("%d bytes of %d, and %d still wait", len(to.data), len(all), s.early.bytes)
		}
	})
}
