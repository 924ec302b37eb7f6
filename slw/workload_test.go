package slw

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"slwcache/pieces"
)

type request struct {
	at   time.Duration
	id   pieces.ID
	size int64
}

// lineup describes live channels like the paper's: each has 0.69 of the
// audience of the one before, and each viewer asks in two bursts a second.
type lineup struct {
	seed              uint64
	channels, seconds int
	audience          float64                              // as a part of the paper's
	lag               func(*rand.Rand) float64             // nil: the paper's
	stay              float64                              // mean seconds a viewer stays; 0: for good
	shuffle           float64                              // seconds by which a request may be late
	renumber          func(second int, next uint64) uint64 // lets numbers leap or restart
}

func gev(shape, location, scale float64) func(*rand.Rand) float64 {
	return func(r *rand.Rand) float64 {
		return location + scale*(math.Pow(r.ExpFloat64(), -shape)-1)/shape
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func inOrder(trace []request) []request {
	slices.SortFunc(trace, func(a, b request) int { return cmp.Compare(a.at, b.at) })
	return trace
}

func (l lineup) trace() (trace []request) {
	r := rand.New(rand.NewPCG(l.seed, 1))
	if l.lag == nil {
		l.lag = gev(0.214242, 2.46523, 1.99242)
	}
	for c := 1; c <= l.channels; c++ {
		groups := l.groups(r)
		for range max(int(l.audience*math.Pow(10, 3.73-0.159*float64(c))), 1) {
			trace = l.watch(trace, r, pieces.Channel(c), groups)
		}
	}
	return inOrder(trace)
}

// group is the pieces of one second.
type group struct{ first, count uint64 }

func (l lineup) groups(r *rand.Rand) []group {
	groups, next := make([]group, l.seconds), uint64(0)
	for s := range groups {
		if l.renumber != nil {
			next = l.renumber(s, next)
		}
		groups[s] = group{next, 48}
		if r.IntN(4) == 0 {
			groups[s].count = 32
		}
		next += groups[s].count
	}
	return groups
}

func (l lineup) watch(trace []request, r *rand.Rand, ch pieces.Channel, groups []group) []request {
	lag := l.lag(r)
	for s, g := range groups {
		if l.stay > 0 && r.Float64()*l.stay < 1 {
			lag = l.lag(r) // another viewer takes the place
		}
		at := float64(s) + lag + r.Float64()*0.1
		for i := range g.count {
			if i == g.count*2/3 {
				at += 0.45 + r.Float64()*0.1
			}
			at += r.Float64() * 0.0005
			if t := at + r.Float64()*l.shuffle; t < float64(l.seconds) {
				trace = append(trace, request{seconds(t), pieces.ID{Channel: ch, Number: g.first + i}, 1})
			}
		}
	}
	return trace
}

// segments is HTTP live streaming: a segment every 2 to 6 s, of uneven size.
// Channel c has viewers[c] viewers and about sizes[c] bytes a segment.
func segments(viewers []int, sizes []float64, length float64) (trace []request) {
	r := rand.New(rand.NewPCG(1, 2))
	for c, n := range viewers {
		period := float64(2 + c*2%6)
		lags := make([]float64, n)
		for v := range lags {
			lags[v] = period * (1 + 2*r.ExpFloat64())
		}
		for number := 0.0; number*period < length; number++ {
			id := pieces.ID{Channel: pieces.Channel(c), Number: uint64(number)}
			size := int64(sizes[c] * (0.3 + 1.4*r.Float64()))
			for _, lag := range lags {
				if at := number*period + lag + r.Float64(); at < length {
					trace = append(trace, request{seconds(at), id, size})
				}
			}
		}
	}
	return inOrder(trace)
}

// downloads is viewers who arrive at random and read one of five files through.
func downloads(length float64) (trace []request) {
	r := rand.New(rand.NewPCG(1, 3))
	for start := 0.0; start < length; start += 4 * r.ExpFloat64() {
		file, gap := pieces.Channel(100+min(r.IntN(5), r.IntN(5))), 1/(30+r.Float64()*100)
		for n := range uint64(2000) {
			if at := start + float64(n)*gap; at < length {
				trace = append(trace, request{seconds(at), pieces.ID{Channel: file, Number: n}, 1})
			}
		}
	}
	return inOrder(trace)
}

// popular is 1000 independent requests a second with Zipf's popularity.
func popular(n int, number func(rank uint64) uint64) []request {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 4)), 1.05, 10, 100_000)
	trace := make([]request, n)
	for i := range trace {
		trace[i] = request{time.Duration(i) * time.Millisecond, pieces.ID{Channel: 200, Number: number(zipf.Uint64())}, 1}
	}
	return trace
}

func scattered(rank uint64) uint64 { return rank * 0xd6e8feb86659fd93 }

// firstSeen numbers objects in the order of their first request.
func firstSeen() func(uint64) uint64 {
	numbers := map[uint64]uint64{}
	return func(rank uint64) uint64 {
		if numbers[rank] == 0 {
			numbers[rank] = uint64(len(numbers) + 1)
		}
		return numbers[rank]
	}
}

// replay returns the percentage of bytes that were hits, from a time on.
func replay(p Policy, trace []request, from time.Duration) float64 {
	var hit, all int64
	for _, q := range trace {
		held := p.Request(q.at, q.id)
		if !held {
			p.Admit(q.at, q.id, q.size)
		}
		if q.at >= from {
			all += q.size
			if held {
				hit += q.size
			}
		}
	}
	return 100 * float64(hit) / float64(all)
}
