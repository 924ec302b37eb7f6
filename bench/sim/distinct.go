package sim

import (
	"math/bits"

	"slwcache/pieces"
)

const (
	runLength = 64
	// maxRuns holds the census to 48 MiB. It is enough for 67 million pieces
	// that are numbered in order, or a million scattered ones.
	maxRuns = 1 << 20
)

// census counts distinct pieces, with a bit for each in runs of 64 numbers.
// At its limit it keeps a random half of the runs, and counts each twice.
type census struct {
	runs   table
	limit  int
	sample uint64 // a run is kept if its hash has none of these bits
}

func newCensus() *census { return &census{runs: newTable(), limit: maxRuns} }

func (c *census) add(channel pieces.Channel, number uint64) {
	run, bit := number/runLength, uint64(1)<<(number%runLength)
	if s := c.runs.find(channel, run); s.value != 0 {
		s.value |= bit
		return
	}
	for c.runs.count >= c.limit {
		c.sample = c.sample<<1 | 1
		c.runs.refill(c.sampled)
	}
	if s := (slot{channel: channel, number: run, value: bit}); c.sampled(s) {
		c.runs.insert(s)
	}
}

// sampled looks at bits of the hash that do not choose the slot.
func (c *census) sampled(s slot) bool {
	return bits.Reverse32(uint32(hash(s.channel, s.number)>>8))&uint32(c.sample) == 0
}

func (c *census) play(b *batch) {
	for i := range b.counted() {
		r := &b.requests[b.warm+i]
		c.add(r.Channel, r.Piece)
	}
}

func (c *census) total() (count int64, estimated bool) {
	for _, s := range c.runs.slots {
		count += int64(bits.OnesCount64(s.value))
	}
	return count * int64(c.sample+1), c.sample != 0
}
