package lab

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"slwcache/internal/ppspp"
)

// The audience follows section 4.4 of Xu et al., "Proxy caching for
// peer-to-peer live streaming".
const (
	burstGap = 500 * time.Millisecond
	// A burst has slowBurst pieces in one second out of slowOdds, else fastBurst.
	slowBurst, fastBurst, slowOdds = 16, 24, 4
	// Lags follow a generalised extreme value distribution, in seconds.
	lagShape, lagLocation, lagScale = 0.214242, 2.46523, 1.99242
	paperLagLength                  = 15 * time.Second
	// Each channel has 10^-popularityDecay of the viewers of the one before.
	popularityDecay = 0.159
)

const chunkSize = ppspp.DefaultChunkSize

// spread shares viewers among channels by popularity, at least one for each.
func spread(viewers, channels int) []int {
	shares := make([]int, channels)
	for c := range shares {
		shares[c] = 1
	}
	// Sainte-Laguë: each further viewer goes to the channel furthest below its due.
	claim := func(c int) float64 { return math.Pow(10, -popularityDecay*float64(c)) / float64(2*shares[c]+1) }
	for range viewers - channels {
		best := 0
		for c := range shares {
			if claim(c) > claim(best) {
				best = c
			}
		}
		shares[best]++
	}
	return shares
}

// drawLag draws from the paper's distribution, cut off at its lag length and
// scaled to the given one.
func drawLag(rng *rand.Rand, length time.Duration) time.Duration {
	for {
		seconds := lagLocation + lagScale/lagShape*(math.Pow(-math.Log(rng.Float64()), -lagShape)-1)
		if part := seconds / paperLagLength.Seconds(); part >= 0 && part <= 1 {
			return time.Duration(part * float64(length))
		}
	}
}

// programme is what one channel shows: the pieces, and when each is due.
type programme struct {
	seed uint64
	// ends[b] is the number of pieces in bursts 0 to b.
	ends []uint64
	// lastSize is the size of the last piece; a file's may be short.
	lastSize int
}

func newProgramme(rng *rand.Rand, length time.Duration) *programme {
	p := &programme{seed: rng.Uint64(), lastSize: chunkSize}
	var size, total uint64
	for b := range max(1, length/burstGap) {
		if b%(time.Second/burstGap) == 0 {
			if size = fastBurst; rng.IntN(slowOdds) == 0 {
				size = slowBurst
			}
		}
		total += size
		p.ends = append(p.ends, total)
	}
	return p
}

func (p *programme) pieces() uint64 { return p.ends[len(p.ends)-1] }

// due returns how many pieces are due so long after the start.
func (p *programme) due(elapsed time.Duration) uint64 {
	if elapsed < 0 {
		return 0
	}
	return p.ends[min(int(elapsed/burstGap), len(p.ends)-1)]
}

// content makes a piece from the seed alone, so that a viewer can check it
// without trusting any hash that it was sent.
func (p *programme) content(buf *[chunkSize]byte, number uint64) []byte {
	rng := rand.NewPCG(p.seed, number)
	for i := 0; i < chunkSize; i += 8 {
		binary.LittleEndian.PutUint64(buf[i:], rng.Uint64())
	}
	if number == p.pieces()-1 {
		return buf[:p.lastSize]
	}
	return buf[:]
}
