package slw

import (
	"flag"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/pieces"
)

func TestMain(m *testing.M) {
	// Seeded, unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	for _, c := range []struct {
		name string
		cfg  Config
		want string
	}{
		{"arc", Config{Capacity: 1}, `"arc": choose one of slw, slw-fit, lru`},
		{"slw", Config{}, "capacity is 0"},
		{"slw", Config{Capacity: 1, Copies: math.NaN()}, "copies is NaN"},
		{"slw", Config{Capacity: 1, Copies: 1.5}, "copies is 1.5"},
		{"lru", Config{Capacity: 1, MaxChannels: -1}, "limit is -1"},
	} {
		if _, err := New(c.name, c.cfg); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("New(%q, %+v): %v, want %q", c.name, c.cfg, err, c.want)
		}
	}
}

// store uses a policy as a cache would, and checks every answer against what
// it has been told to keep.
type store struct {
	t        *rapid.T
	policy   Policy
	capacity int64
	peak     int64 // the greatest capacity, as shares follow it only at the next plan
	now      time.Duration
	held     map[pieces.ID]int64
	used     int64
	unwanted func(pieces.ID) bool
}

func newStore(t *rapid.T, name string, cfg Config) *store {
	o := &store{t: t, capacity: cfg.Capacity, peak: cfg.Capacity, held: map[pieces.ID]int64{}}
	o.unwanted = func(id pieces.ID) bool { return cfg.Own != nil && cfg.Copies == 0 && !cfg.Own(id) }
	cfg.Evict = func(id pieces.ID) {
		if o.held[id] == 0 {
			t.Fatalf("evicted %v, which is not held", id)
		}
		o.lose(id)
	}
	var err error
	if o.policy, err = New(name, cfg); err != nil {
		t.Fatal(err)
	}
	return o
}

func (o *store) lose(id pieces.ID) {
	o.used -= o.held[id]
	delete(o.held, id)
}

func (o *store) request(id pieces.ID) bool {
	held := o.policy.Request(o.now, id)
	if held != (o.held[id] != 0) {
		o.t.Fatalf("Request(%v) = %v", id, held)
	}
	return held
}

func (o *store) admit(id pieces.ID, size int64) {
	room := size > 0 && size <= o.capacity-o.used && !o.unwanted(id)
	switch admitted := o.policy.Admit(o.now, id, size); {
	case admitted && o.held[id] == 0 && o.unwanted(id):
		o.t.Fatalf("admitted the copy %v", id)
	case admitted:
		o.used += size - o.held[id]
		o.held[id] = size
	case room || o.held[id] != 0:
		o.t.Fatalf("declined %v of size %d, with %d of %d used", id, size, o.used, o.capacity)
	}
	if got := o.policy.Used(); got != o.used || got > o.capacity {
		o.t.Fatalf("Used() = %d, want %d, at most %d", got, o.used, o.capacity)
	}
}

func (o *store) resize(capacity int64) {
	before := o.used
	o.capacity, o.peak = capacity, max(o.peak, capacity)
	o.policy.(Resizable).SetCapacity(o.now, capacity)
	if got := o.policy.Used(); got != o.used || got > capacity || before <= capacity && got != before {
		o.t.Fatalf("Used() went from %d to %d for a capacity of %d; %d is held", before, got, capacity, o.used)
	}
}

func (o *store) drop(ch pieces.Channel) {
	o.policy.Drop(ch)
	for id := range o.held {
		if id.Channel == ch {
			o.t.Fatalf("%v outlived its channel", id)
		}
	}
}

func (o *store) checkWindows() (sliding bool) {
	count, used, shares := 0, int64(0), int64(0)
	windows := o.policy.Windows(o.now)
	for i, w := range windows {
		if i > 0 && w.Channel <= windows[i-1].Channel {
			o.t.Fatalf("channel %d follows %d", w.Channel, windows[i-1].Channel)
		}
		count, used, shares = count+w.Pieces, used+w.Used, shares+w.Share
		if w.Share > w.Omega || w.Share < 0 || w.Head > w.Tail || w.Head < 0 {
			o.t.Fatalf("impossible window %+v", w)
		}
		sliding = sliding || w.Sliding
	}
	if count != len(o.held) || used != o.used || shares > o.peak {
		o.t.Fatalf("windows: %d pieces, %d used, %d shared; held: %d, %d", count, used, shares, len(o.held), o.used)
	}
	return sliding
}

// play runs three viewers of each channel for a while, so that windows form.
func (o *store) play(edges []uint64, steps int, unit int64) {
	for range steps {
		o.now += 200 * time.Millisecond
		for c := range edges {
			edges[c] += 2
			for _, lag := range []uint64{1, 0, 8, 7, 30, 29} {
				id := pieces.ID{Channel: pieces.Channel(c * 256), Number: edges[c] - lag}
				if !o.request(id) {
					o.admit(id, unit*int64(1+id.Number%3))
				}
			}
		}
	}
}

func TestPoliciesKeepTheirPromises(t *testing.T) {
	for _, name := range Names() {
		for mode, cluster := range map[string]bool{"alone": false, "cluster": true} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				slid := false
				rapid.Check(t, func(t *rapid.T) { slid = checkPromises(t, name, cluster) || slid })
				if slid == (name == "lru") {
					t.Errorf("a window formed: %v", slid)
				}
			})
		}
	}
}

func checkPromises(t *rapid.T, name string, cluster bool) (slid bool) {
	unit := rapid.SampledFrom([]int64{1, 1536, math.MaxInt64 / 400}).Draw(t, "unit")
	cfg := Config{
		Capacity:    unit * rapid.Int64Range(1, 400).Draw(t, "capacity"),
		MaxChannels: rapid.IntRange(0, 3).Draw(t, "channels"),
	}
	own := label(0, 3, 1)
	if cluster {
		cfg.Own = func(id pieces.ID) bool { return own(id) }
		cfg.Copies = rapid.SampledFrom([]float64{DefaultCopies, 0, 0.9}).Draw(t, "copies")
	}
	o := newStore(t, name, cfg)
	edges := []uint64{100, 5000, math.MaxUint64 - 200}
	channel := rapid.IntRange(0, len(edges)-1)
	piece := func(t *rapid.T) pieces.ID {
		c := channel.Draw(t, "channel")
		return pieces.ID{Channel: pieces.Channel(c * 256), Number: edges[c] + 3 - rapid.Uint64Range(0, 50).Draw(t, "lag")}
	}
	leaps := []time.Duration{-time.Hour, -time.Second, 3 * time.Second, time.Minute, math.MaxInt64}
	t.Repeat(map[string]func(*rapid.T){
		"play":    func(t *rapid.T) { o.play(edges, rapid.IntRange(30, 90).Draw(t, "steps"), unit) },
		"request": func(t *rapid.T) { o.request(piece(t)) },
		"admit":   func(t *rapid.T) { o.admit(piece(t), unit*rapid.Int64Range(-1, 400).Draw(t, "size")) },
		"remove": func(t *rapid.T) {
			id := piece(t)
			o.policy.Remove(id)
			o.lose(id)
		},
		"relabel": func(t *rapid.T) {
			own = label(rapid.Uint64Range(0, 2).Draw(t, "label"), rapid.Uint64Range(1, 3).Draw(t, "k"), rapid.Uint64Range(1, 32).Draw(t, "run"))
		},
		"resize":   func(t *rapid.T) { o.resize(unit * rapid.Int64Range(0, 400).Draw(t, "capacity")) },
		"drop":     func(t *rapid.T) { o.drop(piece(t).Channel) },
		"renumber": func(t *rapid.T) { edges[channel.Draw(t, "channel")] -= rapid.Uint64().Draw(t, "by") },
		"time":     func(t *rapid.T) { o.now += rapid.SampledFrom(leaps).Draw(t, "by") },
		"":         func(*rapid.T) { slid = o.checkWindows() || slid },
	})
	for c := range edges {
		o.drop(pieces.Channel(c * 256))
	}
	if o.policy.Used() != 0 {
		t.Fatalf("%d used after every channel was dropped", o.policy.Used())
	}
	return slid
}

func TestLRUEqualsBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.Int64Range(1, 300).Draw(t, "capacity")
		numbers := rapid.SliceOfN(rapid.Uint64(), 1, 100).Draw(t, "numbers")
		o := newStore(t, "lru", Config{Capacity: capacity})
		var order []pieces.ID // most recent last
		var used int64
		sizeOf := func(id pieces.ID) int64 { return 1 + int64(id.Number%7) }
		for _, pick := range rapid.SliceOfN(rapid.IntRange(0, 2*len(numbers)-1), 200, 400).Draw(t, "picks") {
			id := pieces.ID{Channel: pieces.Channel(pick % 2), Number: numbers[pick/2]}
			at := slices.Index(order, id)
			if o.request(id) != (at >= 0) {
				t.Fatalf("%v: brute force has it at %d", id, at)
			}
			if at >= 0 {
				order = append(slices.Delete(order, at, at+1), id)
				continue
			}
			o.admit(id, sizeOf(id))
			if sizeOf(id) <= capacity {
				order = append(order, id)
				for used += sizeOf(id); used > capacity; order = order[1:] {
					used -= sizeOf(order[0])
				}
			}
		}
	})
}

func TestResizingLosesNoLearning(t *testing.T) {
	const capacity = 300
	trace := lineup{channels: 3, seconds: 100, audience: 0.002}.trace()
	for _, own := range []func(pieces.ID) bool{nil, label(0, 3, 32)} {
		for _, name := range Names() {
			cfg := Config{Capacity: capacity, Own: own, Copies: DefaultCopies}
			want := replay(mustNew(t, name, cfg), trace, 0)
			if got := replay(squeezed{mustNew(t, name, cfg).(Resizable), capacity}, trace, 0); got < want-1 {
				t.Errorf("%s: %.1f%% hits, and %.1f%% with a fixed capacity", name, got, want)
			}
		}
	}
}

// squeezed shrinks a policy by one piece, and lets it grow back, at every 16th piece.
type squeezed struct {
	Resizable
	capacity int64
}

func (s squeezed) Admit(now time.Duration, id pieces.ID, size int64) bool {
	held := s.Resizable.Admit(now, id, size)
	if id.Number%16 == 0 {
		s.SetCapacity(now, s.capacity-1)
	}
	s.SetCapacity(now, s.capacity)
	return held
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	trace := lineup{channels: 3, seconds: 200, audience: 0.002}.trace()
	for _, own := range []func(pieces.ID) bool{nil, label(0, 3, 32)} {
		for _, name := range Names() {
			p := mustNew(t, name, Config{Capacity: 400, Own: own, Copies: DefaultCopies})
			rest := trace[len(trace)/2:]
			replay(p, trace[:len(trace)/2], 0)
			allocs := testing.AllocsPerRun(9, func() { // each run covers several plans
				replay(p, rest[:len(trace)/20], 0)
				rest = rest[len(trace)/20:]
			})
			if allocs != 0 {
				t.Errorf("%s: %v allocations in %d requests", name, allocs, len(trace)/20)
			}
		}
	}
}

func heapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// 256 channels with a new cohort in every tick overflow a gateway's default
// capacity, and reach the limits on cohorts and remembered pieces.
func TestBookkeepingIsBounded(t *testing.T) {
	const size, mib = 1536, 1 << 20
	before := heapInUse()
	p := mustNew(t, "slw", Config{Capacity: 170_000 * size})
	if empty := heapInUse() - before; empty > mib/8 {
		t.Errorf("an empty policy takes %d bytes", empty)
	}
	for n := range uint64(2400) {
		now := time.Duration(n) * tickLength / 8
		for ch := range pieces.Channel(256) {
			if id := (pieces.ID{Channel: ch, Number: n}); !p.Request(now, id) && ch%4 != 0 {
				p.Admit(now, id, size)
			}
		}
	}
	got := heapInUse() - before
	t.Logf("%.1f MiB", float64(got)/mib)
	if got > 12*mib || p.Used() != 170_000*size || !p.Windows(37 * time.Second)[0].Sliding {
		t.Errorf("%d bytes of bookkeeping for %d pieces", got, p.Used()/size)
	}
}
