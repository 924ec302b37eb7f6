package slw

import (
	"math"
	"slices"
	"testing"
	"time"

	"slwcache/pieces"
)

const warmUp = 30 * time.Second

var small = lineup{channels: 4, seconds: 90, audience: 0.005}

func hits(t *testing.T, name string, capacity int64, trace []request, from time.Duration) float64 {
	t.Helper()
	return replay(mustNew(t, name, Config{Capacity: capacity}), trace, from)
}

// beatsLRU checks that both policies lead lru by some points.
func beatsLRU(t *testing.T, trace []request, capacity int64, from time.Duration, points float64) {
	t.Helper()
	lru := hits(t, "lru", capacity, trace, from)
	for _, name := range []string{"slw", "slw-fit"} {
		if got := hits(t, name, capacity, trace, from); got < lru+points {
			t.Errorf("%s at %d: %.1f%% hits, lru %.1f%%, want a lead of %v", name, capacity, got, lru, points)
		}
	}
}

func edited(trace []request, edit func(*request)) []request {
	trace = slices.Clone(trace)
	for i := range trace {
		edit(&trace[i])
	}
	return trace
}

func TestBeatsLRUOnLiveChannels(t *testing.T) {
	every := func(period int, to func(uint64) uint64) func(int, uint64) uint64 {
		return func(second int, next uint64) uint64 {
			if second%period == 0 {
				return to(next)
			}
			return next
		}
	}
	for name, vary := range map[string]func(*lineup){
		"steady":       func(*lineup) {},
		"churn":        func(l *lineup) { l.stay = 30 },
		"out of order": func(l *lineup) { l.shuffle = 1 },
		"leaps":        func(l *lineup) { l.renumber = every(20, func(n uint64) uint64 { return n + 1<<40 }) },
		"restarts":     func(l *lineup) { l.renumber = every(35, func(uint64) uint64 { return 0 }) },
	} {
		t.Run(name, func(t *testing.T) {
			l := small
			vary(&l)
			trace := l.trace()
			beatsLRU(t, trace, 400, warmUp, 8)
			beatsLRU(t, trace, 1600, warmUp, 0)
			beatsLRU(t, trace, 100_000, warmUp, 0)
		})
	}
}

func TestBeatsLRUWithLongLags(t *testing.T) {
	l := lineup{channels: 2, seconds: 200, audience: 0.005, lag: gev(0.1, 10, 14)}
	beatsLRU(t, l.trace(), 1000, 100*time.Second, 8)
}

func TestBeatsLRUWhenPiecesArriveLate(t *testing.T) {
	trace, count := small.trace(), map[string]int{}
	for _, name := range Names() {
		p := mustNew(t, name, Config{Capacity: 400 * 1536})
		var fetching []request
		for _, q := range trace {
			for ; len(fetching) > 0 && q.at-fetching[0].at > 80*time.Millisecond; fetching = fetching[1:] {
				p.Admit(q.at, fetching[0].id, 1536)
			}
			if p.Request(q.at, q.id) {
				count[name]++
			} else {
				fetching = append(fetching, q)
			}
		}
	}
	if min(count["slw"], count["slw-fit"]) < count["lru"]*11/10 {
		t.Errorf("hits: %v", count)
	}
}

func windowsAfter(t *testing.T, cfg Config, trace []request) []Window {
	t.Helper()
	p := mustNew(t, "slw", cfg)
	replay(p, trace, 0)
	return p.Windows(trace[len(trace)-1].at)
}

func TestSharesFollowRequests(t *testing.T) {
	viewers := []float64{18, 12, 8, 6}
	for i, w := range windowsAfter(t, Config{Capacity: 400}, small.trace()) {
		want := 400 * viewers[i] / 44
		if math.Abs(float64(w.Share)-want) > want/6 || math.Abs(float64(w.Used-w.Share)) > 48 {
			t.Errorf("channel %d: share %d, used %d, want about %.0f", w.Channel, w.Share, w.Used, want)
		}
	}
}

func TestWindowCoversTheLags(t *testing.T) {
	var trace []request // 40 pieces a second; viewers at 0 s, and from 10 to 14 s
	for n := range uint64(4000) {
		for _, lag := range []float64{0, 10, 11, 12, 13, 14} {
			if at := float64(n)/40 + lag; at < 100 {
				trace = append(trace, request{seconds(at), pieces.ID{Number: n}, 1})
			}
		}
	}
	w := windowsAfter(t, Config{Capacity: 2000}, inOrder(trace))[0]
	if w.Omega < 155 || w.Omega > 180 || w.Share != w.Omega || w.Used != 2000 {
		t.Errorf("Ω %d, share %d, used %d; want 4 s of pieces, and no idle memory", w.Omega, w.Share, w.Used)
	}
	if (w.Head-10*time.Second).Abs() > time.Second/2 || (w.Tail-14*time.Second).Abs() > time.Second/2 {
		t.Errorf("window from %v to %v", w.Head, w.Tail)
	}
	var sum float64
	for _, lag := range w.Lags {
		if lag.From >= 9*time.Second && lag.To <= 15*time.Second {
			sum += lag.Fraction
		}
	}
	if math.Abs(sum-1) > 0.01 {
		t.Errorf("lags: %v", w.Lags)
	}
}

func TestSegmentsShareByBytes(t *testing.T) {
	// Requested bytes a second: 10 MB, 2.5 MB, 2.5 MB and 15 kB.
	trace := segments([]int{20, 20, 5, 30}, []float64{1e6, 5e5, 3e6, 1e3}, 600)
	w := windowsAfter(t, Config{Capacity: 6e6}, trace)
	if w[0].Share < 2*max(w[1].Share, w[2].Share) || min(w[1].Share, w[2].Share) < 20*w[3].Share || w[3].Share == 0 {
		t.Errorf("shares: %d, %d, %d, %d", w[0].Share, w[1].Share, w[2].Share, w[3].Share)
	}
	beatsLRU(t, trace, 6e6, 2*time.Minute, 5)
	beatsLRU(t, trace, 1e8, 2*time.Minute, -0.5)
}

func TestChannelsStopAndStart(t *testing.T) {
	l := small
	l.seconds = 150
	trace := edited(l.trace(), func(q *request) {
		if q.at > time.Minute && q.id.Channel == 1 {
			q.id.Channel = 9
		}
	})
	w := windowsAfter(t, Config{Capacity: 400}, trace)
	if len(w) != 4 || w[0].Channel != 2 || w[3].Channel != 9 || w[3].Share <= w[0].Share {
		t.Errorf("channel 9 did not take the place of channel 1: %+v", w)
	}
	beatsLRU(t, trace, 400, time.Minute, 8)
}

func TestChannelLimit(t *testing.T) {
	sliding := 0
	for _, w := range windowsAfter(t, Config{Capacity: 4000, MaxChannels: 2}, small.trace()) {
		if w.Sliding {
			sliding++
		} else if w.Pieces == 0 {
			t.Errorf("channel %d is not cached", w.Channel)
		}
	}
	if sliding != 2 {
		t.Errorf("%d windows, want 2", sliding)
	}
}

func TestFilesAreKeptInLRUOrder(t *testing.T) {
	const n = 60_000
	for name, c := range map[string]struct {
		trace  []request
		static func(pieces.Channel) bool
	}{
		"scattered numbers": {trace: popular(n, scattered)},
		"dense numbers":     {trace: popular(n, func(rank uint64) uint64 { return rank })},
		"first seen first":  {trace: popular(n, firstSeen())},
		"declared":          {trace: downloads(120), static: func(pieces.Channel) bool { return true }},
		"no clock":          {trace: edited(small.trace(), func(q *request) { q.at = 0 })},
	} {
		got := replay(mustNew(t, "slw", Config{Capacity: 1000, Static: c.static}), c.trace, 0)
		if want := hits(t, "lru", 1000, c.trace, 0); got != want {
			t.Errorf("%s: %v%% hits, lru %v%%", name, got, want)
		}
	}
}

func TestFilesBesideStreams(t *testing.T) {
	trace := inOrder(append(popular(90_000, scattered), small.trace()...))
	beatsLRU(t, trace, 1000, warmUp, 3)
	beatsLRU(t, trace, 10_000, warmUp, 0)
}

func TestClockThatStepsBack(t *testing.T) {
	n := 0
	trace := edited(small.trace(), func(q *request) {
		if q.at < 20*time.Second {
			q.at += time.Hour
		}
		n++
		if n%5 == 0 {
			q.at -= 50 * time.Millisecond
		}
	})
	beatsLRU(t, trace, 400, warmUp, 8)
}

func TestClockThatStops(t *testing.T) {
	l := lineup{channels: 4, seconds: 200, audience: 0.002}
	trace := edited(l.trace(), func(q *request) { q.at = min(q.at, 20*time.Second) })
	p, end := mustNew(t, "slw", Config{Capacity: 1000}), len(trace)*3/4
	lru := mustNew(t, "lru", Config{Capacity: 1000})
	replay(p, trace[:end], 0)
	replay(lru, trace[:end], 0)
	if got, want := replay(p, trace[end:], 0), replay(lru, trace[end:], 0); got < want-0.5 {
		t.Errorf("%.1f%% hits, lru %.1f%%", got, want)
	}
}

func TestWholeSecondsCostLittle(t *testing.T) {
	exact := lineup{channels: 10, seconds: 60, audience: 0.01}.trace()
	coarse := slices.Clone(exact)
	for i := range coarse {
		coarse[i].at = coarse[i].at.Truncate(time.Second)
	}
	want := replay(mustNew(t, "slw-fit", Config{Capacity: 700}), exact, 30*time.Second)
	got := replay(mustNew(t, "slw-fit", Config{Capacity: 700}), coarse, 30*time.Second)
	if t.Logf("%.1f%% of hits, and %.1f%% with exact times", got, want); got < want-1 {
		t.Error("too far apart")
	}
}

func TestTimesWithFractionsAreTakenAsTheyAre(t *testing.T) {
	for _, step := range []time.Duration{time.Millisecond, 100 * time.Millisecond, 500 * time.Millisecond} {
		s := newSliding(Config{Capacity: 700, MaxChannels: 4}, false)
		for _, q := range (lineup{channels: 4, seconds: 10, audience: 0.01}).trace() {
			now := q.at.Truncate(step)
			if s.Request(now, q.id); s.began > now {
				t.Fatalf("in steps of %v the clock is at %v, and the time is %v", step, s.began, now)
			}
		}
	}
}
