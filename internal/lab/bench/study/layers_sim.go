package study

import (
	"math/rand/v2"

	"slwcache/internal/policy/layers"
	"slwcache/pieces"
	"slwcache/slw"
)

const clips = 50

// clipBytes is the size of a clip's lowest n layers.
var clipBytes = [layers.Layers + 1]int64{0, 489_372, 692_372, 910_783}

func uniformClip(r *rand.Rand) int { return r.IntN(clips) }

// weightedClip gives 10%, 30% and 60% of the clips 0.6, 0.3 and 0.1 of the requests.
func weightedClip(r *rand.Rand) int {
	switch p := r.Float64(); {
	case p < 0.6:
		return r.IntN(5)
	case p < 0.9:
		return 5 + r.IntN(15)
	}
	return 20 + r.IntN(30)
}

// holdings is how many layers of each clip a cache holds.
type holdings [clips]int

// withAtLeast counts the clips that have n layers or more.
func (s *holdings) withAtLeast(n int) (count float64) {
	for _, held := range s {
		if held >= n {
			count++
		}
	}
	return count
}

// clipPolicy makes a cache that keeps held up to date. Its function plays a
// clip, and returns the number of layers that the viewer gets.
type clipPolicy func(capacity int64, held *holdings) (play func(clip int) int, err error)

func wholeClips(capacity int64, held *holdings) (func(int) int, error) {
	lru, err := slw.New("lru", slw.Config{Capacity: capacity, Evict: func(id pieces.ID) { held[id.Number] = 0 }})
	return func(clip int) int {
		id := pieces.ID{Number: uint64(clip)}
		if !lru.Request(0, id) && lru.Admit(0, id, clipBytes[layers.Layers]) {
			held[clip] = layers.Layers
		}
		return layers.Layers
	}, err
}

// layeredClips sends the layers of the clip's class, as the paper does, and
// fetches those that it lacks.
func layeredClips(capacity int64, held *holdings) (func(int) int, error) {
	cache := layers.New(layers.Config{Capacity: capacity, Evict: func(t layers.Title, layer int) { held[t] = layer }})
	return func(clip int) int {
		title := layers.Title(clip)
		cache.Request(title)
		top, _ := cache.Class(title)
		for n := held[clip]; n <= top && cache.Admit(title, n, clipBytes[n+1]-clipBytes[n]); n++ {
			held[clip] = n + 1
		}
		return top + 1
	}, nil
}

// tally sums the counted requests of some runs.
type tally struct {
	requests, hits, layersOfHits float64
	cached, sent                 float64 // bytes: from the cache, and to viewers
	held, samples                float64 // clips, and how often they were counted
}

func (t *tally) add(had, got int) {
	t.requests++
	t.cached += float64(clipBytes[had])
	t.sent += float64(clipBytes[got])
	if had > 0 {
		t.hits++
		t.layersOfHits += float64(got)
	}
}

func (t *tally) sample(held *holdings) {
	t.held += held.withAtLeast(1)
	t.samples++
}

func (t *tally) hitRatio() float64     { return t.hits / t.requests }
func (t *tally) clipsHeld() float64    { return t.held / t.samples }
func (t *tally) layersPerHit() float64 { return t.layersOfHits / max(t.hits, 1) }
func (t *tally) byteHitRatio() float64 { return t.cached / t.sent }

// fullByteHitRatio is the byte hit ratio if every viewer insists on all layers.
func (t *tally) fullByteHitRatio() float64 {
	return t.cached / (t.requests * float64(clipBytes[layers.Layers]))
}

// serverLoad is the megabytes fetched in a run as long as the paper's.
func (t *tally) serverLoad() float64 { return (t.sent - t.cached) / t.requests * coldRequests / 1e6 }

// clipTrial is one policy under one distribution of requests.
type clipTrial struct {
	policy clipPolicy
	draw   func(*rand.Rand) int
	seed   uint64
}

// run plays requests into an empty cache, and tells each one's outcome.
func (c clipTrial) run(stream uint64, capacity int64, requests int, tell func(i, had, got int, held *holdings)) error {
	var held holdings
	play, err := c.policy(capacity, &held)
	if err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(c.seed, stream))
	for i := range requests {
		clip := c.draw(random)
		had := held[clip]
		tell(i, had, play(clip), &held)
	}
	return nil
}

// growth is the mean number of clips with each layer, after each request.
type growth [layers.Layers][coldRequests]float64

// cold repeats the paper's short run. Clips are counted at its end.
func (c clipTrial) cold() (t tally, g growth, err error) {
	for run := uint64(1); run <= coldRuns && err == nil; run++ {
		err = c.run(run, paperCapacity, coldRequests, func(i, had, got int, held *holdings) {
			t.add(had, got)
			for layer := range g {
				g[layer][i] += held.withAtLeast(layer+1) / coldRuns
			}
			if i == coldRequests-1 {
				t.sample(held)
			}
		})
	}
	return t, g, err
}

func (c clipTrial) steady(capacity int64) (t tally, err error) {
	err = c.run(0, capacity, steadyWarmup+steadyRequests, func(i, had, got int, held *holdings) {
		if i >= steadyWarmup {
			t.add(had, got)
			t.sample(held)
		}
	})
	return t, err
}
