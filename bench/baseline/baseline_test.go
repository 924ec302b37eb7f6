package baseline

import (
	"flag"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/pieces"
	"slwcache/traces"
)

func TestMain(m *testing.M) {
	// Seeded, unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func open(t rapid.TB, name string, capacity int64) Cache {
	c, err := New(name, capacity)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return c
}

func release(c Cache) {
	if closer, ok := c.(io.Closer); ok {
		closer.Close()
	}
}

func serve(c Cache, r traces.Request) (hit bool) {
	hit = c.Request(r.Time, r.ID())
	if !hit {
		c.Admit(r.Time, r.ID(), r.Size)
	}
	return hit
}

// randomTrace draws a capacity, and requests for numbers that may drift upward.
// Sizes are all 1, or vary and may exceed the capacity.
func randomTrace(t *rapid.T, length int) (capacity int64, trace []traces.Request) {
	largest := rapid.SampledFrom([]int64{1, 1, 4, 30}).Draw(t, "largest")
	capacity = rapid.Int64Range(1, 60*largest).Draw(t, "capacity")
	channels := rapid.Uint32Range(1, 5).Draw(t, "channels")
	spread := rapid.Uint64Range(1, 80).Draw(t, "spread")
	drift := rapid.Uint64Range(0, 10).Draw(t, "drift")
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 1))
	for i := range length {
		trace = append(trace, traces.Request{
			Time:    time.Duration(i) * 25 * time.Millisecond,
			Channel: pieces.Channel(random.Uint32N(1 + random.Uint32N(channels))),
			Piece:   uint64(i)*drift/100 + random.Uint64N(spread),
			Size:    1 + random.Int64N(largest),
		})
	}
	return capacity, trace
}

func TestEqualsReference(t *testing.T) {
	for name, slow := range map[string]func(int64) reference{
		"fifo":      slowFIFO,
		"gd":        slowGD,
		"lfu":       func(n int64) reference { return slowFrequency(n, false) },
		"p2p":       func(n int64) reference { return slowFrequency(n, true) },
		"s3fifo":    func(n int64) reference { return (&slowS3{capacity: n}).serve },
		"slw-paper": func(n int64) reference { return (&slowPaper{capacity: n}).serve },
	} {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			capacity, trace := randomTrace(t, 1000)
			c, want := open(t, name, capacity), slow(capacity)
			for i, r := range trace {
				if got := serve(c, r); got != want(r.Time, r.ID(), r.Size) {
					t.Fatalf("request %d, %+v: hit is %t, unlike the reference", i, r, got)
				}
			}
		}))
	}
}

// Only admitted pieces are hit, and those that can be hit at once fit the capacity.
func TestHitsAreHonestAndFit(t *testing.T) {
	for _, name := range Names() {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			capacity, trace := randomTrace(t, 200)
			c, admitted := open(t, name, capacity), map[pieces.ID]int64{}
			defer release(c)
			for i, r := range trace {
				if c.Request(r.Time, r.ID()) {
					if admitted[r.ID()] == 0 {
						t.Fatalf("request %d hit %v, which was not admitted", i, r.ID())
					}
					continue
				}
				delete(admitted, r.ID())
				if c.Admit(r.Time, r.ID(), r.Size) {
					admitted[r.ID()] = r.Size
				}
				var used int64
				for id, size := range admitted {
					// A size of 0 is declined, so this only asks whether the piece is held.
					if c.Admit(r.Time, id, 0) {
						used += size
					} else {
						delete(admitted, id)
					}
				}
				if used > capacity {
					t.Fatalf("after request %d it holds %d of %d", i, used, capacity)
				}
			}
		}))
	}
}

func TestExtremeSizesAndNumbers(t *testing.T) {
	for _, name := range Names() {
		c, id := open(t, name, math.MaxInt64), pieces.ID{Channel: math.MaxUint32, Number: math.MaxUint64}
		c.Request(0, id)
		c.Request(time.Second, id)
		if c.Admit(time.Second, id, 0) || c.Admit(time.Second, id, -1) {
			t.Errorf("%s admitted a size under 1", name)
		}
		if !c.Admit(time.Second, id, math.MaxInt64) || !c.Request(time.Second, id) {
			t.Errorf("%s does not hold a piece that just fits", name)
		}
		release(c)
	}
}

func TestNewRefuses(t *testing.T) {
	if _, err := New("arc", 1); err == nil || !strings.Contains(err.Error(), `"arc": choose one of fifo`) {
		t.Errorf("unknown policy: %v", err)
	}
	if _, err := New("fifo", 0); err == nil || !strings.Contains(err.Error(), "capacity is 0") {
		t.Errorf("no capacity: %v", err)
	}
}

func TestChannelsAreBounded(t *testing.T) {
	const capacity = 10
	lfu, window := newFrequency(capacity, false), newPaper(capacity)
	for ch := range pieces.Channel(2 * maxIdleChannels) {
		serve(lfu, traces.Request{Channel: ch, Size: 1})
		serve(window, traces.Request{Channel: ch, Size: 1})
	}
	if n := lfu.channels.count; n > maxIdleChannels+capacity {
		t.Errorf("lfu knows %d channels", n)
	}
	if n := window.channels.count; n != maxWindows {
		t.Errorf("slw-paper knows %d channels", n)
	}
}

func TestPaperStallsAfterALeap(t *testing.T) {
	c := open(t, "slw-paper", 8)
	// Three viewers, a piece apart, at ten pieces a second.
	play := func(from, leap uint64) (hits int) {
		for step := from; step < from+100; step++ {
			for lag := range uint64(3) {
				if serve(c, traces.Request{Time: time.Duration(step) * 100 * time.Millisecond, Piece: step + leap - lag, Size: 1}) {
					hits++
				}
			}
		}
		return hits
	}
	if before, after := play(10, 0), play(110, 1000); before < 50 || after != 0 {
		t.Errorf("%d hits before the leap and %d after: want 50 or more, then none", before, after)
	}
}

// A scan flushes an LRU or FIFO cache. Ristretto resists it only if it is told of the reads.
func TestRistrettoKeepsPopularPieces(t *testing.T) {
	const size, popular, rounds = 1000, 50, 200
	c := &tinyLFU{early: newTable[uint8](), capacity: 2 * popular * size}
	defer c.Close()
	hits := 0
	for i := range uint64(popular * rounds) {
		if serve(c, traces.Request{Piece: i % popular, Size: size}) {
			hits++
		}
		for ch := range pieces.Channel(2) {
			serve(c, traces.Request{Channel: 1 + ch, Piece: i, Size: size})
		}
	}
	// Under the race detector sync.Pool loses items on purpose, and with them the library's reads.
	build, _ := debug.ReadBuildInfo()
	race := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	if !race && hits < popular*rounds/2 {
		t.Errorf("%d of %d requests for popular pieces hit", hits, popular*rounds)
	}
	if dropped := c.cache.Metrics.SetsDropped(); dropped != 0 {
		t.Errorf("%d writes were dropped", dropped)
	}
	if dropped := c.cache.Metrics.GetsDropped(); dropped > c.resent+readBatch*readBatch {
		t.Errorf("%d reads were dropped and %d sent again", dropped, c.resent)
	}
	if left := c.cache.RemainingCost(); left != 0 {
		t.Errorf("%d bytes are unused: pieces must cost their size alone", left)
	}
}
