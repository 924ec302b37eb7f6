package ppspplab

import (
	"math/rand/v2"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

// The bursts follow section 4.4 of Xu et al., "Proxy caching for
// peer-to-peer live streaming".
const (
	burstInterval = 500 * time.Millisecond
	// A burst has slowBurst pieces in one second out of slowOdds, else fastBurst.
	slowBurst, fastBurst, slowOdds = 16, 24, 4
)

const chunkSize = ppspp.DefaultChunkSize

// schedule is an Origin, and when each of its pieces is due.
type schedule struct {
	*Origin
	// ends[b] is the number of pieces in bursts 0 to b.
	ends []uint64
}

func newSchedule(kind lab.Stream, rng *rand.Rand, length time.Duration) (p *schedule, err error) {
	p = &schedule{}
	seed := rng.Uint64()
	var size, total uint64
	for b := range max(1, length/burstInterval) {
		if b%(time.Second/burstInterval) == 0 {
			size = fastBurst
			if rng.IntN(slowOdds) == 0 {
				size = slowBurst
			}
		}
		total += size
		p.ends = append(p.ends, total)
	}
	p.Origin, err = NewOrigin(kind, seed, total)
	return p, err
}

func (p *schedule) length() uint64 { return p.ends[len(p.ends)-1] }

// due returns how many pieces are due so long after the start.
func (p *schedule) due(elapsed time.Duration) uint64 {
	if elapsed < 0 {
		return 0
	}
	return p.ends[min(int(elapsed/burstInterval), len(p.ends)-1)]
}
