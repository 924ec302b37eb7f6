package timeshift

import (
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// Seeded, unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// shadow is what a proxy knows of a window. It frees the oldest piece at each
// eviction, so its bytes match the cache's only if the cache does the same.
type shadow struct {
	window   *Window
	held     []piece
	head     time.Duration
	viewers  map[*Viewer]time.Duration
	finished bool
}

func (s *shadow) oldestOccupied() bool {
	for _, position := range s.viewers {
		if position < s.held[0].to {
			return true
		}
	}
	return false
}

// owner drives a cache, and checks each eviction.
type owner struct {
	cache          *Cache
	capacity, used int64
	now            time.Duration
	shadows        []*shadow
}

func (o *owner) evict(t *rapid.T, s *shadow) {
	if len(s.held) == 0 || o.used <= o.capacity {
		t.Fatalf("evicted one of %d pieces, with %d of %d bytes used", len(s.held), o.used, o.capacity)
	}
	if s.oldestOccupied() && slices.ContainsFunc(o.shadows, func(other *shadow) bool { return len(other.held) > 0 && !other.oldestOccupied() }) {
		t.Fatal("an occupied piece went before a free one")
	}
	o.used -= s.held[0].size
	s.held = s.held[1:]
}

func (o *owner) open(t *rapid.T) {
	s := &shadow{viewers: map[*Viewer]time.Duration{}}
	s.window = o.cache.Open(o.now, on(rapid.IntRange(0, 3).Draw(t, "channel")), func() { o.evict(t, s) })
	o.shadows = append(o.shadows, s)
}

func (o *owner) act(t *rapid.T, s *shadow) {
	position := time.Duration(rapid.Int64Range(-1, int64(s.head/second)+1).Draw(t, "position")) * second
	switch action := rapid.IntRange(0, 19).Draw(t, "action"); {
	case action < 12 && !s.finished:
		p := piece{s.head, s.head + second, rapid.Int64Range(0, min(o.capacity, 9)).Draw(t, "size")}
		s.held, s.head, o.used = append(s.held, p), p.to, o.used+p.size
		s.window.Append(o.now, p.from, p.to, p.size)
	case action < 15:
		s.viewers[s.window.Watch(position)] = position
	case action == 15:
		s.finished = true
		s.window.Finish()
	case len(s.viewers) > 0:
		v := s.window.viewers[rapid.IntRange(0, len(s.viewers)-1).Draw(t, "viewer")]
		v.Move(position)
		s.viewers[v] = position
		if action == 16 {
			v.Leave()
			v.Leave()
			delete(s.viewers, v)
		}
	}
}

func (o *owner) check(t *rapid.T) {
	if got := o.cache.Used(); got != o.used || got > o.capacity {
		t.Fatalf("the cache uses %d of %d bytes, and its owner holds %d", got, o.capacity, o.used)
	}
	for _, s := range o.shadows {
		if !slices.Equal(s.held, s.window.pieces) {
			t.Fatalf("the window has %v, and its owner %v", s.window.pieces, s.held)
		}
		if s.finished && len(s.held)+len(s.viewers) == 0 && slices.Contains(o.cache.windows, s.window) {
			t.Fatal("a spent window is remembered")
		}
	}
}

func TestEvictions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := &owner{capacity: rapid.Int64Range(0, 60).Draw(t, "capacity")}
		o.cache = New(Config{Capacity: o.capacity, Interval: 20 * second, ByHops: rapid.Bool().Draw(t, "by hops")})
		for range 300 {
			o.now += time.Duration(rapid.IntRange(0, 2).Draw(t, "wait")) * second
			switch step := rapid.IntRange(0, 19).Draw(t, "step"); {
			case len(o.shadows) == 0 || step == 19:
				o.open(t)
			case step > 15:
				o.cache.Request(o.now, on(rapid.IntRange(0, 3).Draw(t, "channel")), rapid.IntRange(0, 3).Draw(t, "hops"))
			default:
				o.act(t, o.shadows[rapid.IntRange(0, len(o.shadows)-1).Draw(t, "window")])
			}
			o.check(t)
		}
	})
}
