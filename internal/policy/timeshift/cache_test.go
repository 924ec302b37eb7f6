package timeshift

import (
	"testing"
	"time"

	"slwcache/pieces"
)

const second = time.Second

// feed fills a window with pieces of one second and one byte.
type feed struct {
	*Window
	tail, head time.Duration
}

func on(channel int) Programme { return Programme{Channel: pieces.Channel(channel), End: time.Hour} }

func open(c *Cache, now time.Duration, p Programme, hops ...int) *feed {
	for _, h := range hops {
		c.Request(now, p, h)
	}
	f := &feed{}
	f.Window = c.Open(now, p, func() { f.tail += second })
	return f
}

// run appends to each feed in the seconds from one time up to another.
func run(from, to time.Duration, feeds ...*feed) {
	for now := from; now < to; now += second {
		for _, f := range feeds {
			f.head += second
			f.Append(now, f.head-second, f.head, 1)
		}
	}
}

func wantState(t *testing.T, f *feed, state string, wanted bool) {
	t.Helper()
	if f.State() != state || f.Wanted() != wanted {
		t.Errorf("%s, wanted %t; should be %s, %t", f.State(), f.Wanted(), state, wanted)
	}
}

func TestWindowsGrowSlideOrAreDropped(t *testing.T) {
	c := New(Config{Capacity: 30, Interval: 10 * second})
	cold, watched, hot := open(c, 0, on(1), 1), open(c, 0, on(2), 1, 0), open(c, 0, on(3), 1, 0, 0)
	wantState(t, cold, "new", true)
	wantState(t, open(c, 0, on(1)), "dropped", false)
	run(0, 10*second, cold, watched, hot)
	viewer := watched.Watch(0)
	c.Tick(10 * second)
	wantState(t, cold, "dropped", false)
	wantState(t, watched, "sliding", false)
	wantState(t, hot, "growing", true)
	if c.Used() != 30 {
		t.Errorf("the decision left %d bytes", c.Used())
	}
	for now := 10 * second; now < 20*second; now += second {
		viewer.Move(now - 9*second)
		run(now, now+second, watched, hot)
	}
	if cold.tail != 10*second || watched.tail != 10*second || hot.tail != 0 {
		t.Errorf("the windows start at %v, %v and %v", cold.tail, watched.tail, hot.tail)
	}
	c.Tick(20 * second)
	wantState(t, hot, "dropped", false)
}

func TestScores(t *testing.T) {
	for _, byHops := range []bool{false, true} {
		c := New(Config{Capacity: 20, Interval: 10 * second, ByHops: byHops})
		near, far := open(c, 0, on(1), 1, 0, 0), open(c, 0, on(2), 2, 0)
		run(0, 10*second, near, far)
		c.Tick(10 * second)
		if near.Wanted() == byHops || far.Wanted() != byHops {
			t.Errorf("by hops %t: near is %s and far is %s", byHops, near.State(), far.State())
		}
	}
}

func TestViewerOutlastsItsScore(t *testing.T) {
	c := New(Config{Capacity: 12, Interval: 10 * second})
	old, rival := open(c, 0, on(1), 1), open(c, 0, on(2))
	run(0, 8*second, old)
	viewer := old.Watch(0)
	for now := 8 * second; now < 100*second; now += second {
		c.Request(now, on(2), 0)
		viewer.Move(now - 7*second)
		if run(now, now+second, old, rival); old.tail > now-7*second {
			t.Fatalf("cut off at %v", now)
		}
	}
	wantState(t, old, "sliding", false)
}

func TestLongPauseYieldsFirst(t *testing.T) {
	c := New(Config{Capacity: 10})
	busy, paused := open(c, 0, on(1)), open(c, 0, on(2))
	busy.Watch(0)
	paused.Watch(0)
	run(0, 3*second, busy)
	if run(3*second, 30*second, paused); busy.tail != 0 {
		t.Errorf("the short window starts at %v", busy.tail)
	}
}

func TestProgrammeWithoutRoomGetsAnotherTry(t *testing.T) {
	c := New(Config{Capacity: 5})
	ending, first := open(c, 0, on(1)), open(c, 0, on(2), 1)
	ending.Watch(0)
	run(0, 5*second, ending)
	run(5*second, 6*second, first)
	wantState(t, open(c, 6*second, on(2), 1), "new", true)
}

func TestRepeatYieldsToALesserProgramme(t *testing.T) {
	c := New(Config{Capacity: 10, Interval: 10 * second})
	lesser, first := open(c, 0, on(1), 1), open(c, 0, on(2), 1, 0, 0)
	repeat := open(c, 0, on(2), 1)
	run(0, 2*second, lesser, first, repeat)
	if run(10*second, 13*second, lesser, first); repeat.tail != 2*second || lesser.tail != 0 {
		t.Errorf("the repeat starts at %v, and the other at %v", repeat.tail, lesser.tail)
	}
}

func TestHugePieceSparesTheOthers(t *testing.T) {
	c := New(Config{Capacity: 10})
	small, huge := open(c, 0, on(1)), open(c, 0, on(2))
	run(0, 5*second, small)
	huge.Watch(0)
	if huge.Append(5*second, 0, second, 11); c.Used() != 5 || huge.tail != second {
		t.Errorf("%d bytes are left", c.Used())
	}
}

func TestTablesAreLimited(t *testing.T) {
	c := New(Config{Capacity: 1})
	for i := range maxNew {
		wantState(t, open(c, 0, on(i)), "new", true)
	}
	wantState(t, open(c, 0, on(maxNew)), "dropped", false)
	for i := range maxScores + 10 {
		c.Request(0, on(i), 1)
	}
	if len(c.scores) != maxScores {
		t.Errorf("%d scores", len(c.scores))
	}
	if c.Tick(time.Hour); len(c.scores) != 0 {
		t.Errorf("%d scores an hour later", len(c.scores))
	}
}

func TestClockSetBack(t *testing.T) {
	c := New(Config{Capacity: 1})
	f := open(c, 24*time.Hour, on(1))
	c.Tick(0)
	c.Tick(DefaultInterval)
	wantState(t, f, "dropped", false)
}
