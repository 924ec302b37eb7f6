package timeline_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/internal/cache"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
)

const (
	second = time.Second
	start  = 1000 * time.Hour // of a programme, each of which lasts a minute
	size   = 64 << 10         // of a segment, which lasts a second
)

type (
	line    = timeline.Timeline[string]
	segment = timeline.Segment[string]
)

// rig is a pool whose clock follows what is added, in a cache with room for some segments.
type rig struct {
	rapid.TB
	*timeline.Pool
	account *cache.Account
	now     time.Duration
	lines   []*line
}

func newRig(t rapid.TB, segments int64, name string) *rig {
	c, err := cache.Open(segments*size + size/2)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{TB: t, account: c.Account(), now: start}
	r.Pool = timeline.NewPool(c, timeline.Config{
		Now: func() time.Time { return timeline.TimeOf(r.now) }, Policy: timeshift.Config{Name: name},
		Programme: func(_ string, t time.Time) (time.Time, time.Time) {
			return t.Truncate(time.Minute), t.Truncate(time.Minute).Add(time.Minute)
		},
	})
	return r
}

// close checks that all memory comes back.
func (r *rig) close() {
	for _, l := range r.lines {
		l.Discard()
	}
	if c := r.account; c.Held() != 0 || c.Used() != 0 || c.InTransit() != 0 {
		r.Errorf("%d bytes are still held, and %d in transit", c.Held(), c.InTransit())
	}
	r.Policy(func(p *timeshift.Cache) {
		if p.Used() != 0 {
			r.Errorf("the policy still counts %d bytes", p.Used())
		}
	})
	r.account.Cache.Close()
}

func (r *rig) line(options timeline.Options) *line {
	r.lines = append(r.lines, timeline.New[string](r.NewChannel(r.account, "/", 7), 0, options))
	return r.lines[len(r.lines)-1]
}

func (r *rig) withBody(use func(*cache.Body)) {
	body, err := r.account.NewBody(size, cache.Live)
	if err != nil {
		r.Fatal(err)
	}
	defer body.Release()
	use(body)
}

// add takes a K for a key frame, a dash for another segment, and a space for a second of outage.
func (r *rig) add(l *line, pattern string) {
	for i, c := range pattern {
		r.now += second
		if c != ' ' {
			s := l.Begin(r.now-second, c == 'K', i > 0 && pattern[i-1] == ' ', "")
			r.withBody(func(body *cache.Body) { l.Close(s, r.now, body) })
		}
	}
}

func (r *rig) addKeys(l *line, n int) {
	for range n {
		r.add(l, "K")
	}
}

func numbers(l *line) (held []uint64) {
	l.Read(func(all []*segment) {
		for _, s := range all {
			held = append(held, s.Number)
		}
	})
	return held
}

func (r *rig) want(what string, got *segment, number int) {
	r.Helper()
	if (got == nil) != (number < 0) || got != nil && int(got.Number) != number {
		r.Errorf("%s is %+v, want number %d", what, got, number)
	}
}

func TestKeyFramesAreFound(t *testing.T) {
	r := newRig(t, 20, "")
	defer r.close()
	l := r.line(timeline.Options{})
	r.add(l, "K--K-     K-")
	for at, want := range map[float64]int{-2.5: -1, -1.5: 0, 0: 0, 2.9: 0, 3: 3, 5: 3, 5.1: 5, 11.5: 5, 12.1: -1} {
		r.want("the key frame for a position", l.KeyFor(start+time.Duration(at*float64(second))), want)
	}
	r.want("the one before an outage", l.KeyBefore(start+8*second), 3)
	r.want("the one after it", l.KeyFrom(start+4*second), 5)
	r.want("the newest", l.NewestKey(), 5)

	open := l.Begin(r.now, false, false, "")
	open.Extend(r.now + second)
	r.want("the one for what is about to come", l.KeyFor(open.End()+timeline.Nearby), 5)
	r.want("the one for the future", l.KeyFor(open.End()+timeline.Nearby+1), -1)
	if next, gone := l.After(open); next != nil || gone || l.Last() != open || len(l.Between(start+second, start+4*second)) != 3 {
		t.Errorf("after the open segment comes %+v; gone: %v", next, gone)
	}

	first := l.Numbered(0)
	l.Forget(start + 11*second)
	r.want("the newest, once it has gone", l.NewestKey(), -1)
	if next, gone := l.After(first); next != nil || !gone || first.Body() != nil {
		t.Errorf("after a forgotten segment comes %+v; gone: %v", next, gone)
	}
	l.Close(open, open.End(), nil)
}

func TestNoKeyFrameLeadsAcrossAHole(t *testing.T) {
	r := newRig(t, 8, "")
	defer r.close()
	l := r.line(timeline.Options{})
	r.now += 58 * second
	r.add(l, "K-")
	c := l.Cursor()
	defer c.Leave()
	c.Move(start + 58*second)
	r.add(l, "----------") // the next programme, which is larger and so loses its start
	if held := numbers(l); held[0] != 0 || held[len(held)-1] != 11 || len(held) != 8 {
		t.Fatalf("it holds %v", held)
	}
	r.want("the key frame for the end", l.KeyFor(r.now), -1)
	r.want("the newest", l.NewestKey(), -1)
	r.want("the last one before the end", l.KeyBefore(r.now), 0)
}

func TestWhatACursorHasYetToSendStays(t *testing.T) {
	r := newRig(t, 10, "")
	defer r.close()
	watched, other := r.line(timeline.Options{}), r.line(timeline.Options{})
	r.now += 56 * second
	r.addKeys(watched, 8) // in two programmes
	c := watched.Cursor()
	c.Move(start + 58*second)
	r.now = start
	r.addKeys(other, 30)
	if held := numbers(watched); !slices.Equal(held[len(held)-6:], []uint64{2, 3, 4, 5, 6, 7}) {
		t.Errorf("it holds %v", held)
	}
	c.Leave()
	if windows := watched.Windows(); len(windows) != 2 || windows[1].Pieces != 4 || windows[1].To.Sub(windows[1].From) != 4*second || windows[1].Bytes < 4*size {
		t.Errorf("got %+v", windows)
	}
}

func TestShortageTakesReplicasThenThePastThenTheLiveEnd(t *testing.T) {
	r := newRig(t, 40, "")
	defer r.close()
	live, shifted := r.line(timeline.Options{Live: true}), r.line(timeline.Options{})
	r.addKeys(live, 30)
	replica := shifted.Begin(r.now, true, false, "")
	shifted.Close(replica, r.now+second, nil)
	r.withBody(func(body *cache.Body) { replica.Fill(body, true) })

	other := r.account.Account()
	take := func(worth cache.Worth, segments int64) {
		other.Charge(worth, segments*size)
		other.Trim()
		other.Charge(worth, -segments*size)
	}
	take(cache.Shared, 10)
	if listed, filled := replica.State(); !listed || filled || len(numbers(live)) != 30 {
		t.Errorf("the replica is listed: %v, filled: %v, beside %v", listed, filled, numbers(live))
	}
	asked := false
	other.OnShortage(cache.Live, func(int64) bool {
		if held := numbers(live); !asked && len(held) != 10 {
			t.Errorf("another front's live window must go while it holds %v", held)
		}
		asked = true
		return false
	})
	take(cache.Live, 35)
	if held := numbers(live); !asked || !slices.Equal(held, []uint64{25, 26, 27, 28, 29}) {
		t.Errorf("it holds %v", held)
	}
}

func TestPrivateTimelineIsBoundedAndUnknownToThePolicy(t *testing.T) {
	r := newRig(t, 4, "")
	defer r.close()
	shared, private := r.line(timeline.Options{}), r.line(timeline.Options{Live: true, Private: true})
	r.addKeys(shared, 4)
	held := r.account.Held()
	r.addKeys(private, 100)
	if r.account.Held() != held || r.account.InTransit() != 4<<20 || len(numbers(private)) != 64 || len(numbers(shared)) != 4 {
		t.Errorf("%d bytes are held, and %d in transit", r.account.Held(), r.account.InTransit())
	}
}

func TestTwinIsAPeerThatFetchesTheChannelAndBeganFirst(t *testing.T) {
	a, b := newRig(t, 4, "a"), newRig(t, 4, "b")
	defer a.close()
	defer b.close()
	first, later, past := a.line(timeline.Options{}), b.line(timeline.Options{}), b.line(timeline.Options{Past: true})
	a.add(first, "K")
	b.add(later, " K")
	b.add(past, "K")
	tell := func() {
		var summary timeshift.Summary
		a.Policy(func(p *timeshift.Cache) { summary = p.Summary() })
		b.Policy(func(p *timeshift.Cache) { p.SetPeers(b.now, []timeshift.Peer{{Name: "a", Summary: summary}}) })
	}
	tell()
	if later.Twin() != "a" || later.Twin("a") != "" || past.Twin() != "" || !first.Wanted() {
		t.Errorf("twins %q, %q and %q", later.Twin(), later.Twin("a"), past.Twin())
	}
	first.SetRelayed(true)
	tell()
	first.Finish()
	if later.Twin() != "" || first.Wanted() {
		t.Errorf("the twin is %q, which relays", later.Twin())
	}
}

// In any order of calls the budget holds, the policy counts what the cache does, and segments stay in order.
func TestAccountsAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(t, 6, "")
		defer r.close()
		r.now += 50 * second
		lines := []*line{r.line(timeline.Options{Live: true}), r.line(timeline.Options{})}
		cursors := []*timeline.Cursor[string]{lines[0].Cursor(), lines[1].Cursor()}
		pick := rapid.IntRange(0, 1)
		past := func(t *rapid.T) time.Duration {
			return r.now - time.Duration(rapid.IntRange(0, 12).Draw(t, "back"))*second
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) { r.add(lines[pick.Draw(t, "line")], "K-") },
			"fill": func(t *rapid.T) {
				if s := lines[pick.Draw(t, "line")].KeyBefore(past(t)); s != nil {
					s.Fill(nil, false)
					r.withBody(func(body *cache.Body) { s.Fill(body, pick.Draw(t, "replica") == 1) })
				}
			},
			"move":   func(t *rapid.T) { cursors[pick.Draw(t, "line")].Move(past(t)) },
			"leave":  func(t *rapid.T) { cursors[pick.Draw(t, "line")].Leave() },
			"forget": func(t *rapid.T) { lines[pick.Draw(t, "line")].Forget(past(t)) },
			"finish": func(t *rapid.T) { lines[pick.Draw(t, "line")].Finish() },
			"": func(t *rapid.T) {
				var counted int64
				r.Policy(func(p *timeshift.Cache) { counted = p.Used() })
				if held := r.account.Held(); held != counted || held > r.account.Limit() || !slices.IsSorted(numbers(lines[0])) {
					t.Fatalf("%d bytes are held, and the policy counts %d", held, counted)
				}
			},
		})
	})
}
