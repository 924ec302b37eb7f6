// Package front is what the gateway knows of a protocol: one interface, one set
// of counters, and the warnings by which a front says why it does not share.
package front

// Counts are in requests, and in bytes of content. A request that waits is
// counted when its wait ends.
type Counts struct {
	Hits         uint64 // answered from the cache
	KernelHits   uint64 // those of Hits that the kernel answered
	Coalesced    uint64 // answered with another viewer's fetch
	Misses       uint64 // sent upstream
	BytesServed  uint64
	BytesFetched uint64

	NeighbourHits       uint64 // those of Hits that another gateway supplied
	BytesFromNeighbours uint64
	BytesToNeighbours   uint64
}

// Requests returns how many requests were counted.
func (c Counts) Requests() uint64 { return c.Hits + c.Coalesced + c.Misses }

// Add adds o to c.
func (c *Counts) Add(o Counts) {
	c.Hits += o.Hits
	c.KernelHits += o.KernelHits
	c.Coalesced += o.Coalesced
	c.Misses += o.Misses
	c.BytesServed += o.BytesServed
	c.BytesFetched += o.BytesFetched
	c.NeighbourHits += o.NeighbourHits
	c.BytesFromNeighbours += o.BytesFromNeighbours
	c.BytesToNeighbours += o.BytesToNeighbours
}
