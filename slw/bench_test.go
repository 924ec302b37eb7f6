package slw

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// BenchmarkRequest reports each policy's time for a request, with the Admit
// that follows a miss, and its ratio to lru's. The policies take turns, so that
// a busy machine slows them alike.
func BenchmarkRequest(b *testing.B) {
	workloads := []struct {
		name  string
		trace func() []request
	}{
		{"viewers=350", lineup{channels: 10, seconds: 200, audience: 0.03}.trace},
		{"viewers=2400", lineup{channels: 10, seconds: 60, audience: 0.2}.trace},
		{"files", func() []request { return popular(500_000, scattered) }},
	}
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			trace := w.trace()
			for _, capacity := range []int64{500, 2000, 4000, 170_000} {
				b.Run(fmt.Sprint("pieces=", capacity), func(b *testing.B) { race(b, trace, capacity) })
			}
		})
	}
}

// race counts, for each policy, the fastest of its runs over each part of the trace.
func race(b *testing.B, trace []request, capacity int64) {
	const turn = 1 << 14 // requests
	parts := slices.Collect(slices.Chunk(trace, turn))
	best := map[string][]time.Duration{}
	for b.Loop() {
		for _, name := range Names() {
			if best[name] == nil {
				best[name] = slices.Repeat([]time.Duration{time.Hour}, len(parts))
			}
			p := mustNew(b, name, Config{Capacity: capacity})
			for i, part := range parts {
				began := time.Now()
				replay(p, part, 0)
				best[name][i] = min(best[name][i], time.Since(began))
			}
		}
	}
	spent := map[string]time.Duration{}
	for name, times := range best {
		for _, t := range times {
			spent[name] += t
		}
		b.ReportMetric(float64(spent[name])/float64(len(trace)), name+"-ns")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(spent["slw"])/float64(spent["lru"]), "slw/lru")
}

func mustNew(t testing.TB, name string, cfg Config) Policy {
	t.Helper()
	p, err := New(name, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return p
}
