package redirect

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"slwcache/internal/front"
	"slwcache/pieces"
	"slwcache/slw"
)

// Counts are the counters that every front has: Hits, KernelHits, Coalesced,
// Misses and NeighbourHits in pieces, and BytesServed, BytesFetched,
// BytesFromNeighbours and BytesToNeighbours in bytes of content. Its method
// Requests returns how many pieces were asked for.
type Counts = front.Counts

// Stats is a snapshot of an engine since it started.
type Stats struct {
	Counts
	Resent      uint64 // replies repeated for want of an acknowledgement
	Rejected    uint64 // pieces and signatures that were wrong, or replayed
	Unproven    uint64 // pieces that came without enough hashes
	Conflicts   uint64 // times that two signed roots claimed one position
	RingFull    uint64 // datagrams that the kernel could not show the engine
	MemoryUsed  int64
	MemoryLimit int64
	Flows       int
	Passed      map[string]Passed // by reason
	Channels    []ChannelStats    // busiest first
	Interfaces  []Interface       // of a Front, in the order given
}

// Interface is one of a Front's LAN interfaces.
type Interface struct {
	Name  string
	State string // "up", "down", or "missing" while the front is not attached to it
}

// Passed counts what went by uncached for one reason.
type Passed struct {
	Flows     uint64
	Datagrams uint64 // of an uncached flow, only those with requests count
}

// ChannelStats describes one swarm.
type ChannelStats struct {
	Counts
	Swarm   string // its id, in hexadecimal
	Live    bool
	Viewers int
	Flows   int
	Window  slw.Window // in bytes
}

// Stats returns a snapshot.
func (e *Engine) Stats(now time.Duration) Stats {
	e.advance(now)
	stats := e.totals
	stats.Passed = maps.Clone(e.totals.Passed)
	stats.MemoryUsed, stats.MemoryLimit, stats.Flows = e.store.Used(), e.cfg.Memory, len(e.byCookie)

	windows := map[pieces.Channel]slw.Window{}
	for _, w := range e.policy.Windows(e.now) {
		windows[w.Channel] = w
	}
	viewers := map[route]struct{}{}
	for _, s := range e.swarms {
		clear(viewers)
		for f := range s.flows {
			viewers[route{lan: f.lan, viewer: f.viewer}] = struct{}{}
		}
		stats.Add(s.counts)
		stats.Channels = append(stats.Channels, ChannelStats{
			Counts: s.counts, Swarm: s.name(), Live: s.params.Live,
			Viewers: len(viewers), Flows: len(s.flows), Window: windows[s.channel],
		})
	}
	slices.SortFunc(stats.Channels, func(a, b ChannelStats) int {
		return cmp.Or(cmp.Compare(b.Requests(), a.Requests()), cmp.Compare(a.Swarm, b.Swarm))
	})
	return stats
}
