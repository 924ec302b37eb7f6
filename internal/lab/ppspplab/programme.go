package ppspplab

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"slwcache/internal/ppspp"
)

// The bursts follow section 4.4 of Xu et al., "Proxy caching for
// peer-to-peer live streaming".
const (
	burstGap = 500 * time.Millisecond
	// A burst has slowBurst pieces in one second out of slowOdds, else fastBurst.
	slowBurst, fastBurst, slowOdds = 16, 24, 4
)

const chunkSize = ppspp.DefaultChunkSize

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
