package admin

import (
	"slwcache/internal/front"
	"slwcache/internal/units"
)

// Traffic counts the pieces asked for, in all or of one channel.
type Traffic struct {
	Requests     uint64  `json:"requests"` // hits + coalesced + misses
	Hits         uint64  `json:"hits"`
	KernelHits   uint64  `json:"kernel_hits"` // those of Hits that the kernel answered
	Coalesced    uint64  `json:"coalesced"`   // waited for another viewer's fetch
	Misses       uint64  `json:"misses"`
	HitRatio     float64 `json:"hit_ratio"` // (hits + coalesced) / requests
	BytesServed  uint64  `json:"bytes_served"`
	BytesFetched uint64  `json:"bytes_fetched"` // from upstream, for peers too

	NeighbourHits       uint64 `json:"neighbour_hits"` // those of Hits that another member had
	BytesFromNeighbours uint64 `json:"bytes_from_neighbours"`
	BytesToNeighbours   uint64 `json:"bytes_to_neighbours"`
}

// TrafficOf is a front's counters as a status shows them.
func TrafficOf(c front.Counts) Traffic {
	return Traffic{
		Hits: c.Hits, KernelHits: c.KernelHits, Coalesced: c.Coalesced, Misses: c.Misses, BytesServed: c.BytesServed, BytesFetched: c.BytesFetched,
		NeighbourHits: c.NeighbourHits, BytesFromNeighbours: c.BytesFromNeighbours, BytesToNeighbours: c.BytesToNeighbours,
	}.Totalled()
}

// Totalled returns t with Requests and HitRatio worked out from the rest.
func (t Traffic) Totalled() Traffic {
	t.Requests = t.Hits + t.Coalesced + t.Misses
	t.HitRatio = units.Ratio(t.Hits+t.Coalesced, t.Requests)
	return t
}

// Plus returns the sum of t and o.
func (t Traffic) Plus(o Traffic) Traffic {
	return Traffic{
		Hits: t.Hits + o.Hits, KernelHits: t.KernelHits + o.KernelHits, Coalesced: t.Coalesced + o.Coalesced, Misses: t.Misses + o.Misses,
		BytesServed: t.BytesServed + o.BytesServed, BytesFetched: t.BytesFetched + o.BytesFetched,
		NeighbourHits:       t.NeighbourHits + o.NeighbourHits,
		BytesFromNeighbours: t.BytesFromNeighbours + o.BytesFromNeighbours, BytesToNeighbours: t.BytesToNeighbours + o.BytesToNeighbours,
	}.Totalled()
}

// Minus returns t without its part o.
func (t Traffic) Minus(o Traffic) Traffic {
	return Traffic{
		Hits: t.Hits - o.Hits, KernelHits: t.KernelHits - o.KernelHits, Coalesced: t.Coalesced - o.Coalesced, Misses: t.Misses - o.Misses,
		BytesServed: t.BytesServed - o.BytesServed, BytesFetched: t.BytesFetched - o.BytesFetched,
		NeighbourHits:       t.NeighbourHits - o.NeighbourHits,
		BytesFromNeighbours: t.BytesFromNeighbours - o.BytesFromNeighbours, BytesToNeighbours: t.BytesToNeighbours - o.BytesToNeighbours,
	}.Totalled()
}

// since is what a channel has added. If a count has fallen, the channel began anew.
func (t Traffic) since(before Traffic) Traffic {
	if t.Hits < before.Hits || t.Coalesced < before.Coalesced || t.Misses < before.Misses ||
		t.BytesServed < before.BytesServed || t.BytesFetched < before.BytesFetched {
		return t
	}
	return t.Minus(before)
}
