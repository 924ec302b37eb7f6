package sim

import (
	"maps"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/traces"
)

// queueHits is LRU or FIFO on a slice.
func queueHits(numbers []uint64, capacity, warm int, refresh bool) (hits int64) {
	var queue []uint64
	for i, n := range numbers {
		at := slices.Index(queue, n)
		if at >= 0 && i >= warm {
			hits++
		}
		if at >= 0 && refresh {
			queue = slices.Delete(queue, at, at+1)
		}
		if at < 0 || refresh {
			queue = append(queue, n)
		}
		queue = queue[max(0, len(queue)-capacity):]
	}
	return hits
}

// maxHits tries every way to run a cache, whose contents are a set of bits.
func maxHits(numbers []uint64, capacity int, mustAdmit bool) int64 {
	best := map[uint]int64{0: 0}
	for _, n := range numbers {
		next := map[uint]int64{}
		for held, hits := range best {
			hits += int64(held >> n & 1)
			offered := held | 1<<n
			for kept := range offered + 1 {
				if kept&^offered == 0 && bits.OnesCount(kept) <= capacity && (!mustAdmit || kept>>n&1 == 1) {
					next[kept] = max(next[kept], hits)
				}
			}
		}
		best = next
	}
	return slices.Max(slices.Collect(maps.Values(best)))
}

func TestPoliciesEqualBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		numbers := rapid.SliceOfN(rapid.Uint64Range(0, 6), 10, 60).Draw(t, "pieces")
		capacity := rapid.IntRange(1, 5).Draw(t, "capacity")
		warm := rapid.IntRange(0, 9).Draw(t, "warm")
		best := func(mustAdmit bool) int64 {
			return maxHits(numbers, capacity, mustAdmit) - maxHits(numbers[:warm], capacity, mustAdmit)
		}
		want := map[string]int64{
			"lru": queueHits(numbers, capacity, warm, true), "fifo": queueHits(numbers, capacity, warm, false),
			opt: best(false), belady: best(true),
		}
		report := mustRun(t, listOf(numbered(numbers...)), Config{
			Policies: []string{"lru", "fifo", opt, belady},
			Sizes:    []Size{{Amount: int64(capacity)}, {Amount: int64(capacity)*traces.DefaultSize + 5, Bytes: true}},
			Warmup:   time.Duration(warm) * time.Second,
		})
		distinct := len(slices.Compact(slices.Sorted(slices.Values(numbers[warm:]))))
		if report.Requests != int64(len(numbers)-warm) || report.WarmupRequests != int64(warm) || report.Distinct != int64(distinct) {
			t.Fatalf("want %d distinct, got %+v", distinct, report)
		}
		for _, r := range report.Results {
			if r.Hits != want[r.Policy] || r.MissBytes != r.Misses*traces.DefaultSize {
				t.Fatalf("want %d hits, got %+v", want[r.Policy], r)
			}
		}
	})
}

// Sizes in pieces look back and sizes in bytes look ahead, so each checks the other.
func TestHindsightEqualsForesightOnALongTrace(t *testing.T) {
	cfg := Config{Policies: []string{opt, belady}, Warmup: 12 * time.Second}
	for _, n := range []int64{1, 2, 70, 900, 5000} {
		cfg.Sizes = append(cfg.Sizes, Size{Amount: n}, Size{Amount: n * traces.DefaultSize, Bytes: true})
	}
	for pair := range slices.Chunk(mustRun(t, workload(t, 0.02, 30*time.Second), cfg).Results, 2) {
		if pair[0].Hits != pair[1].Hits || pair[0].Hits == 0 {
			t.Errorf("%+v differs from %+v", pair[0], pair[1])
		}
	}
}

func TestOptEvictsNothingForAPieceItDeclines(t *testing.T) {
	requests := numbered(1, 2, 3, 1, 3, 2)
	for i := range requests {
		requests[i].Size = map[uint64]int64{1: 6, 2: 2, 3: 8}[requests[i].Piece]
	}
	report := mustRun(t, listOf(requests), Config{Policies: []string{opt}, Sizes: []Size{{Amount: 10, Bytes: true}}})
	if r := report.Results[0]; r.Hits != 2 || r.MissBytes != 6+2+8+8 {
		t.Errorf("want pieces 1 and 2 to hit, got %+v", r)
	}
}

func TestPositionsEqualASortedList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, span := range []uint64{50, 3 * pageLength, 5 * pageLength * pageLength} {
		var set positions
		sorted := []uint64{0}
		for range 5000 {
			at := 1 + random.Uint64N(span)
			i, member := slices.BinarySearch(sorted, at)
			if !member {
				i--
			}
			if got := set.upTo(at); got != sorted[i] {
				t.Fatalf("up to %d: got %d, want %d", at, got, sorted[i])
			}
			if i > 0 && random.IntN(2) == 0 {
				if !set.remove(sorted[i]) || set.remove(sorted[i]) {
					t.Fatalf("%d was not removed just once", sorted[i])
				}
				sorted = slices.Delete(sorted, i, i+1)
			} else if !member {
				set.add(at)
				sorted = slices.Insert(sorted, i+1, at)
			}
		}
	}
}
