package slw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"

	"slwcache/pieces"
)

// broadcast is HLS channels as a proxy sees them. Times are in seconds.
type broadcast struct {
	seed              uint64
	channels, viewers int     // viewers of each channel
	slow              int     // more viewers of each, who take five periods for a segment
	period            float64 // between segments
	trail             float64 // the most segments by which a viewer is behind
	stay              float64 // mean time before a viewer gives way to another; 0: never
	stagger           float64 // between the channels' starts
	uneven            float64 // how far sizes are from their mean, as a part of it
	fetch, life       float64 // how long a fetch takes, and when its segment is removed
	length            float64
}

const segmentSize = 7_500_000

func (b broadcast) trace() (trace []request) {
	r := rand.New(rand.NewPCG(b.seed, 5))
	for c := range b.channels {
		start := float64(c)*b.stagger + r.Float64()*b.period
		sizes := make([]int64, int(b.length/b.period)+1)
		for n := range sizes {
			sizes[n] = int64(segmentSize * (1 + b.uneven*(2*r.Float64()-1)))
		}
		for v := range b.viewers + b.slow {
			lag := 0.0
			for n, size := range sizes {
				if n == 0 || b.stay > 0 && r.Float64()*b.stay < b.period {
					lag = (r.Float64() + math.Floor(r.Float64()*(b.trail+1))) * b.period
				}
				late := r.Float64() * 0.05
				if v >= b.viewers { // two segments in a row, then back to the live edge
					if (n+v)%10 > 1 {
						continue
					}
					late += float64((n+v)%10) * 4 * b.period
				}
				if at := start + float64(n)*b.period + lag + late; at < b.length {
					trace = append(trace, request{seconds(at), pieces.ID{Channel: pieces.Channel(c), Number: uint64(n)}, size})
				}
			}
		}
	}
	// The proxy numbers a channel's segments in the order of their first request.
	numbers, next := map[pieces.ID]uint64{}, map[pieces.Channel]uint64{}
	for i, q := range inOrder(trace) {
		if numbers[q.id] == 0 {
			next[q.id.Channel]++
			numbers[q.id] = next[q.id.Channel]
		}
		trace[i].id.Number = numbers[q.id]
	}
	return trace
}

// fetches counts the misses that find no fetch under way.
func (b broadcast) fetches(t *testing.T, name string, capacity int64, trace []request) (n int) {
	p := mustNew(t, name, Config{Capacity: capacity})
	var fetching, held []request
	for _, q := range trace {
		for ; len(fetching) > 0 && fetching[0].at <= q.at; fetching = fetching[1:] {
			f := fetching[0]
			if p.Admit(f.at, f.id, f.size) {
				held = append(held, f)
			}
		}
		for ; len(held) > 0 && q.at-held[0].at > seconds(b.life); held = held[1:] {
			p.Remove(held[0].id)
		}
		if !p.Request(q.at, q.id) && !slices.ContainsFunc(fetching, func(f request) bool { return f.id == q.id }) {
			fetching = append(fetching, request{q.at + seconds(b.fetch), q.id, q.size})
			n++
		}
	}
	return n
}

func (b broadcast) wantNoWorseThanLRU(t *testing.T, capacity int64, trace []request) {
	t.Helper()
	lru := b.fetches(t, "lru", capacity, trace)
	for _, name := range []string{"slw", "slw-fit"} {
		if got := b.fetches(t, name, capacity, trace); got > lru {
			t.Errorf("%s makes %d fetches and lru %d, with %d bytes for %+v", name, got, lru, capacity, b)
		}
	}
}

// Each channel gains its window after about a minute, with memory full and no heat yet.
func TestLargeSegmentsAreNoWorseOffThanInLRU(t *testing.T) {
	for _, trail := range []float64{0, 3} {
		for _, slow := range []int{0, 7} {
			for _, life := range []float64{30, 300} {
				for _, length := range []float64{75, 400} {
					b := broadcast{channels: 6, viewers: 10, slow: slow, period: 6, trail: trail, fetch: 0.1, life: life, length: length}
					b.wantNoWorseThanLRU(t, 256<<20, b.trace())
				}
			}
		}
	}
}

func oneOf[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

func TestNothingIsLostWhereLRULosesNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 6))
	for seed := range uint64(60) {
		b := broadcast{
			seed: seed, channels: oneOf(r, 1, 3, 6), viewers: oneOf(r, 2, 4, 10), slow: oneOf(r, 0, 1, 7),
			period: oneOf(r, 2.0, 6, 10), trail: oneOf(r, 0.0, 1, 3), stay: oneOf(r, 0.0, 60), stagger: oneOf(r, 0.0, 15),
			uneven: oneOf(r, 0, 0.3), fetch: oneOf(r, 0.02, 1.5), life: oneOf(r, 90.0, 300), length: 200,
		}
		trace := b.trace()
		distinct := b.fetches(t, "lru", math.MaxInt64, trace)
		enough := sort.Search(fewPieces, func(n int) bool { return b.fetches(t, "lru", int64(n+1)*segmentSize, trace) == distinct }) + 1
		// One more, as uses in the same tick have no order.
		b.wantNoWorseThanLRU(t, int64(enough+1)*segmentSize, trace)
	}
}

// Here lru misses a little, so ranks decide while most windows are new.
func TestNewWindowsKeepAgesThatHaveShownNoHeatYet(t *testing.T) {
	b := broadcast{channels: 12, viewers: 30, period: 10, trail: 3, fetch: 0.3, life: 90, length: 200}
	b.wantNoWorseThanLRU(t, 51*segmentSize, b.trace())
}
