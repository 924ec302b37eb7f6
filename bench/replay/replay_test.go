package replay

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/internal/ppspp"
)

const source = "192.0.2.1:7000"

func twoViewers(t *testing.T) (s *script, a, b *link) {
	s = newScript(t, 4)
	return s, s.connect("10.0.0.1:7001", source), s.connect("10.0.0.2:7001", source)
}

func TestAHeldRequestIsAHitOnceTheFetchArrives(t *testing.T) {
	s, a, b := twoViewers(t)
	a.say(ppspp.Request, 0, 7)
	b.watch(0, 7) // its peer was quicker, but would not have been asked
	s.now += 300 * time.Millisecond
	a.deliver(0, 7)
	wantCounts(t, s.tape.replay(t, Config{}), 16, 8, 8)
}

func TestAHeldRequestIsNoHitIfTheFetchIsLate(t *testing.T) {
	s, a, b := twoViewers(t)
	c := s.connect("10.0.0.3:7001", source)
	a.say(ppspp.Request, 0, 7)
	b.watch(0, 7)
	wantCounts(t, s.tape.replay(t, Config{}), 8, 8, 0)
	// After the wait, b's own peer would have answered, and filled the cache.
	s.now += 2 * time.Second
	c.watch(0, 7)
	a.deliver(0, 7)
	wantCounts(t, s.tape.replay(t, Config{}), 24, 8, 8)
}

func TestOnlyWhatWasDeliveredIsSaved(t *testing.T) {
	s, a, b := twoViewers(t)
	a.watch(0, 31)
	b.say(ppspp.Request, 0, 15)
	b.deliver(0, 3)
	b.deliver(20, 21) // unasked
	wantCounts(t, s.tape.replay(t, Config{}), 38, 32, 4)
}

func TestASlowPeerDoesNotMakeTheCacheGiveUp(t *testing.T) {
	s, a, b := twoViewers(t)
	a.watch(0, 31)
	for n := range uint64(8) {
		b.say(ppspp.Request, n, n)
		s.now += 3 * time.Second
		b.deliver(n, n)
	}
	wantCounts(t, s.tape.replay(t, Config{}), 40, 32, 8)
}

func TestTheCurveRisesWithMemory(t *testing.T) {
	s, a, b := twoViewers(t)
	a.watch(0, 127)
	b.watch(0, 127)
	r := s.tape.replay(t, Config{Policy: "lru", Memory: []int64{1 << 20, 32 << 10}})
	wantCounts(t, r, 256, 128, 128)
	if len(r.Curve) != 2 || r.Curve[0].Memory != 32<<10 || r.Curve[0].Hits > 21 || r.Curve[1] != (Point{1 << 20, 128, 0.5}) {
		t.Errorf("curve %+v", r.Curve)
	}
}

func TestYearsOfSilenceAndAClockThatRunsBack(t *testing.T) {
	s, a, _ := twoViewers(t)
	a.say(ppspp.Request, 0, 7)
	s.now += 50 * 365 * 24 * time.Hour
	c, d := s.connect("10.0.0.3:7001", source), s.connect("10.0.0.4:7001", source)
	c.watch(0, 7)
	s.now = 0
	d.watch(0, 7)
	r := s.tape.replay(t, Config{})
	wantCounts(t, r, 16, 8, 8)
	wantWarning(t, r, "ran back")
}

func TestFlowsThatPrecedeTheCapture(t *testing.T) {
	s, a, b := twoViewers(t)
	s.tape = nil
	a.watch(0, 15)
	b.watch(0, 15)
	s.connect("10.0.0.3:7001", source).watch(8, 23)
	r := s.tape.replay(t, Config{})
	wantCounts(t, r, 48, 24, 0)
	wantWarning(t, r, "not in the saving")
	if r.Unfollowed != (Unfollowed{Flows: 2, Delivered: 32, Repeats: 16}) || r.Viewers != 3 {
		t.Errorf("%+v, %d viewers", r.Unfollowed, r.Viewers)
	}
}

func TestBothSidesOfANATCountOnce(t *testing.T) {
	for _, outer := range []string{"203.0.113.5", "192.168.1.2"} {
		s := newScript(t, 1)
		s.nat = netip.MustParseAddr(outer)
		s.connect("10.0.0.1:7001", source).watch(0, 15)
		s.now += time.Minute // past the look-ahead
		s.connect("10.0.0.2:7001", source).watch(0, 15)
		wide := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.PrefixFrom(s.nat, 32)}
		for _, inside := range [][]netip.Prefix{nil, wide} {
			r := s.tape.replay(t, Config{Inside: inside})
			// The channel is emptied after so long a silence.
			wantCounts(t, r, 32, 16, 0)
			if r.Viewers != 2 || r.Duplicates != r.Packets/2 {
				t.Errorf("NAT at %s: %d viewers, %d duplicates in %d packets", outer, r.Viewers, r.Duplicates, r.Packets)
			}
		}
	}
}

func TestTheLANIsInferred(t *testing.T) {
	// In each flow the first end opens, and takes 8 pieces.
	for name, c := range map[string]struct {
		flows, inside string
		delivered     int64
	}{
		"private, uploading first":  {"198.51.100.1:1>10.0.0.1:1 10.0.0.1:1>192.0.2.1:1 10.0.1.1:1>10.0.0.1:1", "[10.0.0.0/24]", 8},
		"public, in a mesh":         {"192.0.2.1:1>198.18.0.1:1 198.18.0.1:1>203.0.113.1:1 198.18.0.2:1>198.51.100.1:1", "[198.18.0.0/24]", 16},
		"many networks, one source": {"10.1.0.1:1>10.9.0.1:1 10.2.0.1:1>10.9.0.1:1 10.2.0.1:1>10.1.0.1:1", "[10.1.0.0/24 10.2.0.0/24]", 16},
		"one host":                  {"127.0.0.1:3>127.0.0.1:2 127.0.0.1:2>127.0.0.1:1 127.0.0.1:3>127.0.0.1:1", "[127.0.0.1/32]", 16},
		"IPv6":                      {"[2001:db8:1::1]:1>[2001:db8:2::1]:1", "[2001:db8:1::/64]", 8},
	} {
		s := newScript(t, 1)
		for flow := range strings.FieldsSeq(c.flows) {
			from, to, _ := strings.Cut(flow, ">")
			s.connect(from, to).watch(0, 7)
		}
		if r := s.tape.replay(t, Config{}); fmt.Sprint(r.Inside) != c.inside || r.Delivered != c.delivered {
			t.Errorf("%s: inside is %v, with %d delivered; want %s and %d", name, r.Inside, r.Delivered, c.inside, c.delivered)
		}
	}
}

func TestAWrongInsideIsPointedOut(t *testing.T) {
	s, a, _ := twoViewers(t)
	a.watch(0, 7)
	for prefix, words := range map[string]string{"172.16.0.0/12": "matches no address", "0.0.0.0/0": "include the sources"} {
		wantWarning(t, s.tape.replay(t, Config{Inside: []netip.Prefix{netip.MustParsePrefix(prefix)}}), words)
	}
}

func TestAnInterruptGivesTheResultSoFar(t *testing.T) {
	s, a, _ := twoViewers(t)
	for range 10 {
		a.watch(0, 127)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, err := Run(ctx, &s.tape, Config{Memory: []int64{1 << 20}, Progress: func(packets int64) {
		if packets > 0 {
			cancel()
		}
	}})
	if err != nil || !r.Interrupted || r.Packets != checkEvery || r.Delivered == 0 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestAnEmptyReportHasNoNulls(t *testing.T) {
	text, err := json.Marshal(tape{}.replay(t, Config{}))
	if err != nil || strings.Contains(string(text), "null") {
		t.Errorf("%s, %v", text, err)
	}
}

func TestRunsCountDistinctPieces(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, ch, seen := newBooks(), &channel{}, map[uint64]bool{}
		for _, n := range rapid.SliceOf(rapid.Uint64Range(0, 40)).Draw(t, "pieces") {
			n -= 20 // around both ends of the range
			if b.isNew(ch, n) == seen[n] || b.runs != len(ch.seen) {
				t.Fatalf("piece %d against %v", n, ch.seen)
			}
			seen[n] = true
		}
	})
}

// FuzzDamagedCapture overwrites and cuts the packets of a good capture.
func FuzzDamagedCapture(f *testing.F) {
	s := newScript(f, 1)
	s.connect("10.0.0.1:7001", source).watch(0, 1)
	s.connect("10.0.0.2:7001", source).watch(0, 1)
	for snap := range uint16(150) {
		f.Add(snap, uint8(snap), uint8(snap/2+40), []byte{0xff})
	}
	f.Fuzz(func(t *testing.T, snap uint16, packet, at uint8, junk []byte) {
		damaged := s.tape.cut(int(snap))
		victim := &damaged[int(packet)%len(damaged)]
		victim.Data = slices.Clone(victim.Data)
		copy(victim.Data[min(int(at), len(victim.Data)):], junk)
		if r := damaged.replay(t, Config{Memory: []int64{64 << 10}}); r.Hits > r.Delivered || r.Distinct > r.Delivered {
			t.Errorf("%+v", r.Counts)
		}
	})
}

func BenchmarkRun(b *testing.B) {
	s := newScript(b, 64)
	var viewers []*link
	for i := range 50 {
		viewers = append(viewers, s.connect(fmt.Sprintf("10.0.0.%d:7001", i+1), source))
	}
	for n := uint64(0); n < 64*32; n += 8 {
		for _, v := range viewers {
			v.watch(n, n+7)
		}
	}
	for b.Loop() {
		s.tape.replay(b, Config{})
	}
	b.ReportMetric(float64(b.N*len(s.tape))/b.Elapsed().Seconds(), "packets/s")
}
